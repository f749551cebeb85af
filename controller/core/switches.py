"""How a track's switches lie, and what a train that joins by one can be given."""

from collections.abc import Iterator

from controller.core.planning import TICK_S, envelope_of
from controller.site.model import Site, Switch, Track
from controller.site.rules import detection_delay_s
from controller.vital.plan import Mark

_LONGEST_S = 4096.0
_HALVINGS = 20


def joining_warning_s(site: Site, track: Track, switch: Switch) -> float:
    """It drops the relay at the switch, at the switch's speed, and runs flat out from there."""
    side = 1 if switch.at_m > track.road_m[1] else -1
    envelope = envelope_of(site, track, side)
    start = Mark(-abs(switch.at_m - track.road_m[side > 0]), min(switch.speed_kmh / 3.6, envelope.speed_mps), 0.0)
    run_s = 0.0
    for step_s in (_LONGEST_S / 2**k for k in range(_HALVINGS)):
        run_s += step_s * (envelope.run_on(start, run_s + step_s).at_m < 0)
    return max(run_s - detection_delay_s(site) - TICK_S, 0.0)


class Switches:
    def __init__(self, site: Site, track: Track) -> None:
        self._track = track
        self._open = [not site.has_contact(switch) for switch in track.switches]
        self._near = [
            index
            for index, switch in enumerate(track.switches)
            if site.has_contact(switch) and joining_warning_s(site, track, switch) < site.warning.minimum_s
        ]
        self.sidings = self._sections()
        """The sections in which a switch lies for its siding, or has no contact to say that it does not."""

    def _sections(self) -> frozenset[int]:
        track = self._track
        return frozenset(track.section_of(s) for s, is_open in zip(track.switches, self._open, strict=True) if is_open)

    def read(self, _t_s: float, index: int, state: str) -> None:
        self._open[index] = state == "1"
        self.sidings = self._sections()

    def objections(self) -> Iterator[str]:
        """A train from a siding this near could not be warned for in time, so the warning begins with the throw."""
        for index in self._near:
            if self._open[index]:
                yield f"switch {self._track.switches[index].id} lies for its siding"
