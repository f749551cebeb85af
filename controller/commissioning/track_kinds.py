"""What `crossing init` proposes for each kind of track: sections, fittings, probes and their feed."""

import math
from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import NamedTuple

from controller.site.model import MAX_PROBES

_INNER_SECTION_M = 150
_SECTION_M = 300
_SHORTEST_OUTER_M = 200


class Kind(NamedTuple):
    """Positions are those of the high side, from the road outwards. The low side is their mirror image."""

    words: str
    measuring_s: float
    """Detection, and the time that the probes need to prove a train's speed before its warning could be due."""
    bounds_m: Callable[[int, float], list[int]]
    """From the end of the road's section, and where the approach must end."""
    probes_m: Callable[[list[int]], list[int]]
    frequencies_hz: tuple[list[list[int]], list[list[int]]]
    """The probes take these in turn. Neighbouring tracks keep to different lists."""
    source_ohm: int
    chain: list[str]
    confirm: str
    jointed: bool = False
    part: str = ""
    parts_m: Callable[[list[int]], list[int]] = lambda _: []


def _short_sections_m(island_m: int, end_m: float) -> list[int]:
    rest_m = max(end_m - island_m - _INNER_SECTION_M, _SHORTEST_OUTER_M)
    count = min(math.ceil(rest_m / _SECTION_M), MAX_PROBES // 2 - 2)
    return list(accumulate([island_m, _INNER_SECTION_M] + [10 * math.ceil(rest_m / count / 10)] * count))


def _one_section_m(island_m: int, end_m: float) -> list[int]:
    return [island_m, 10 * math.ceil(max(end_m, island_m + _SHORTEST_OUTER_M) / 10)]


def _chain(cable_km: float, ratio: int, ohm: float) -> list[str]:
    return [
        f'{{ kind = "cable", length_km = {cable_km}, ohm_per_km = 47, nf_per_km = 50 }}',
        f'{{ kind = "transformer", ratio = {ratio} }}',
        f'{{ kind = "series", ohm = {ohm} }}',
    ]


KINDS: Mapping[str, Kind] = {
    "jointless": Kind(
        "short circuits with a probe at each boundary",
        measuring_s=6,
        bounds_m=_short_sections_m,
        probes_m=list,
        frequencies_hz=([[25, 420], [25, 580], [25, 720]], [[25, 480], [25, 780], [25, 520]]),
        source_ohm=140,
        chain=_chain(1.0, 38, 0.3),
        confirm="Leave out 25 Hz where there is no cab-signal current.",
    ),
    "coded": Kind(
        "insulated joints and impedance bonds, with probes at the road",
        measuring_s=9,
        bounds_m=_one_section_m,
        probes_m=lambda bounds_m: [bounds_m[0] + 2],
        frequencies_hz=([[25, 175]], [[25, 225]]),
        source_ohm=140,
        chain=_chain(0.05, 18, 0.1),
        confirm="Take each bond's ohm and mh from its nameplate; those drafted are for 1 ohm at 50 Hz.",
        jointed=True,
        part="ohm = 0.06, mh = 3.2",
        parts_m=lambda bounds_m: [bounds_m[0] + 1, bounds_m[-1] - 1],
    ),
    "terminated": Kind(
        "a shunt that ends each approach, with four-wire probes at the road",
        measuring_s=9,
        bounds_m=_one_section_m,
        probes_m=lambda bounds_m: bounds_m[:1],
        frequencies_hz=([[114, 285], [156, 348]], [[135, 326], [211, 392]]),
        source_ohm=1000,
        chain=[],
        confirm=(
            "Take each terminating shunt's ohm, mh and uf from its nameplate; those drafted are wide-band. It hides a "
            "train that comes, so the road closes as a train enters, unless you set trains.accept_blind_entry "
            "and trains.accept_unchecked_gain."
        ),
        part="ohm = 0.02, uf = 40000",
        parts_m=lambda bounds_m: bounds_m[-1:],
    ),
}
