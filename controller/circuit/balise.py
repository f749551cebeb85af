"""The inductive channel between a locomotive's antenna and a balise: two parallel rectangular loops."""

import math
from typing import NamedTuple

import numpy as np

from controller.circuit.layout import Complexes, Reals
from controller.site.balise import Channel, WorkingChannel

_MU_0_H_PER_M = 4e-7 * math.pi
_ZONE_POINTS = 4001

WORKING = Channel(**WorkingChannel().model_dump())


class Reply(NamedTuple):
    """What the balise's switch does to the locomotive's current."""

    depth_pct: float
    phase_deg: float


def _filaments_h(length_m: float, other_m: float, offset_m: Reals | float, apart_m: Reals | float) -> Reals:
    """Neumann's integral for two parallel wires whose centres are `offset_m` apart along them."""

    def term(along_m: Reals | float) -> Reals:
        return np.asarray(along_m * np.arcsinh(along_m / apart_m) - np.hypot(along_m, apart_m))

    outer_m, inner_m = (length_m + other_m) / 2, (length_m - other_m) / 2
    total = term(offset_m + outer_m) + term(offset_m - outer_m) - term(offset_m + inner_m) - term(offset_m - inner_m)
    return _MU_0_H_PER_M / (4 * math.pi) * total


def _loops_h(
    first_m: tuple[float, float], second_m: tuple[float, float], offset_m: Reals | float, height_m: float
) -> Reals:
    """Single turns, each as length and width. Sides at right angles do not couple."""
    (length_m, width_m), (other_length_m, other_width_m) = first_m, second_m
    total = np.zeros(np.shape(offset_m))
    for sign in (1, -1):
        across_m = math.hypot((width_m - sign * other_width_m) / 2, height_m)
        total += 2 * sign * _filaments_h(length_m, other_length_m, offset_m, across_m)
        for end in (1, -1):
            along_m = np.hypot(offset_m + end * (length_m - sign * other_length_m) / 2, height_m)
            total += sign * _filaments_h(width_m, other_width_m, 0, along_m)
    return total


def mutual_h(channel: Channel, offset_m: Reals | float = 0) -> Reals:
    """With the antenna's centre `offset_m` along the track from the balise's."""
    balise_m = channel.balise_length_m, channel.balise_width_m
    antenna_m = channel.antenna_length_m, channel.antenna_width_m
    return _loops_h(balise_m, antenna_m, offset_m, channel.height_m) * channel.balise_turns * channel.antenna_turns


def inductances_h(channel: Channel) -> tuple[float, float]:
    """The balise's and the antenna's: each loop's coupling to itself, at the current's geometric mean distance."""
    apart_m = channel.wire_radius_mm / 1000 * (math.exp(-0.25) if channel.wire_current == "uniform" else 1)

    def own_h(sides_m: tuple[float, float], turns: int) -> float:
        return float(_loops_h(sides_m, sides_m, 0, apart_m)) * turns**2

    return (
        own_h((channel.balise_length_m, channel.balise_width_m), channel.balise_turns),
        own_h((channel.antenna_length_m, channel.antenna_width_m), channel.antenna_turns),
    )


def capacitor_f(channel: Channel) -> float:
    """What tunes the balise's loop to the generator."""
    return 1 / ((2e6 * math.pi * channel.mhz) ** 2 * inductances_h(channel)[0])


def _solve(channel: Channel, offset_m: Reals | float, load_ohm: float) -> tuple[Complexes, Complexes]:
    """The voltage across the balise's load, and the locomotive's current."""
    jw = 2e6j * math.pi * channel.mhz
    loop_ohm, antenna_ohm = (jw * henry for henry in inductances_h(channel))
    across_ohm = 1 / (1 / load_ohm - 1 / loop_ohm) if channel.tuning == "parallel" else load_ohm
    balise_ohm = across_ohm + (0 if channel.tuning == "series" else loop_ohm)
    coupling_ohm = jw * mutual_h(channel, offset_m)
    amps = channel.volts / (channel.source_ohm + antenna_ohm - coupling_ohm**2 / balise_ohm)
    return np.asarray(coupling_ohm * amps * across_ohm / balise_ohm), np.asarray(amps)


def load_volts(channel: Channel, offset_m: Reals | float = 0) -> Reals:
    return np.abs(_solve(channel, offset_m, channel.load_ohm)[0])


def reply(channel: Channel) -> Reply:
    """With the antenna over the balise."""
    switched_ohm = 1 / (1 / channel.load_ohm + 1 / channel.reply_ohm)
    ratio = complex(_solve(channel, 0, switched_ohm)[1] / _solve(channel, 0, channel.load_ohm)[1])
    return Reply(100 * abs(abs(ratio) - 1), math.degrees(math.atan2(ratio.imag, ratio.real)))


def zone_m(channel: Channel) -> float:
    """The longest unbroken stretch in which the balise works. A side lobe beyond a null cannot finish a telegram."""
    reach_m = channel.balise_length_m + channel.antenna_length_m + 2 * channel.height_m
    while load_volts(channel, np.linspace(reach_m, 2 * reach_m, 16)).max() >= channel.threshold_volts:
        reach_m *= 2
    offsets_m = np.linspace(-reach_m, reach_m, _ZONE_POINTS)
    working = load_volts(channel, offsets_m) >= channel.threshold_volts
    # A null may be narrower than the grid, but the coupling changes sign there.
    working[1:] &= ~np.diff(mutual_h(channel, offsets_m) > 0)
    edges = np.flatnonzero(np.diff(working))
    return float((offsets_m[edges[1::2]] - offsets_m[edges[::2]]).max(initial=0))


def top_speed_kmh(channel: Channel, length_m: float | None = None) -> float:
    """The speed at which the telegrams just fit into the channel's zone, or into `length_m`."""
    reading_s = channel.telegrams * channel.telegram_bits / (1000 * channel.kbit_per_s)
    return 3.6 * (zone_m(channel) if length_m is None else length_m) / reading_s
