"""The balise channel: its inductances and voltage, the best loops, and how fast a train may pass."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from controller.circuit import balise
from controller.site.balise import Channel
from sim.studies.report import Curve, Listing, Panel, Report, Row

SUMMARY = "the inductive channel between a locomotive and a balise"
_TUNINGS = {"none": "no capacitor", "series": "capacitor in series", "parallel": "capacitor across the load"}
_LOADS_OHM = (50.0, 100.0, 500.0, 1000.0)
_TURNS = range(1, 11)
_MAX_TURNS = 50
_SIDE_M = (0.05, 5.0)


class Parameters(Channel):
    given_zone_m: float = Field(default=0.52, ge=0.001, le=100)
    """A zone whose top speed is shown beside that of the computed one."""


def _with(channel: Channel, **changes: float | str) -> Channel:
    return channel.model_copy(update=changes)


def _volts(channel: Channel, **changes: float | str) -> float:
    return float(balise.load_volts(_with(channel, **changes)))


def _best_size(channel: Channel) -> Row:
    """The antenna that gives the most when centred, on grids that close in on it."""
    best_m, span = (0.5, 0.5), 10.0
    while span > 1.002:
        lengths_m, widths_m = (
            np.clip(side_m * np.geomspace(1 / span, span, 7), *_SIDE_M).tolist() for side_m in best_m
        )
        best_m = max(
            ((length_m, width_m) for length_m in lengths_m for width_m in widths_m),
            key=lambda sides_m: _volts(channel, antenna_length_m=sides_m[0], antenna_width_m=sides_m[1]),
        )
        span **= 0.4
    volts = _volts(channel, antenna_length_m=best_m[0], antenna_width_m=best_m[1])
    return {"best_length_m": best_m[0], "best_width_m": best_m[1], "best_volts": volts}


def _best_turns(channel: Channel, key: str) -> int:
    return max(range(1, _MAX_TURNS + 1), key=lambda turns: _volts(channel, **{key: turns}))


def _working(channel: Channel) -> Row:
    depth_pct, phase_deg = balise.reply(channel)
    zone_m = balise.zone_m(channel)
    return {
        "load_volts": _volts(channel),
        "reply_depth_pct": depth_pct,
        "reply_phase_deg": phase_deg,
        "zone_m": zone_m,
        "top_speed_kmh": balise.top_speed_kmh(channel, zone_m),
    }


def _load_row(channel: Channel) -> Row:
    turns = {f"best_{key}": _best_turns(channel, key) for key in ("balise_turns", "antenna_turns")}
    return {"tuning": channel.tuning, "load_ohm": float(channel.load_ohm), **_working(channel), **turns}


def _panels(p: Parameters, loads_ohm: list[float]) -> list[Panel]:
    reach_m = p.balise_length_m + p.antenna_length_m + p.height_m
    offsets_m = np.linspace(-reach_m, reach_m, 401)
    passing = [Curve(name, offsets_m, balise.load_volts(_with(p, tuning=t), offsets_m)) for t, name in _TUNINGS.items()]
    lightest = _with(p, tuning="parallel", load_ohm=loads_ohm[-1])
    passing.append(Curve(f"across a load of {loads_ohm[-1]:g} Ω", offsets_m, balise.load_volts(lightest, offsets_m)))

    def against(key: str, values: Iterable[float]) -> list[Curve]:
        xs = list(values)
        return [Curve(name, xs, [_volts(p, tuning=t, **{key: x}) for x in xs]) for t, name in _TUNINGS.items()]

    sides_m = np.linspace(0.1, 1.5, 57).tolist()
    by_load = [
        Curve(f"{ohm:g} Ω", _TURNS, [_volts(p, load_ohm=ohm, balise_turns=n) for n in _TURNS]) for ohm in loads_ohm
    ]
    return [
        Panel("Passing the balise", "Antenna's offset, m", "V", passing, limit=("threshold", p.threshold_volts)),
        Panel("Against the antenna's length", "m", "V", against("antenna_length_m", sides_m)),
        Panel("Against the antenna's width", "m", "V", against("antenna_width_m", sides_m)),
        Panel("Against height", "m", "V", against("height_m", np.linspace(0.1, 1, 46).tolist())),
        Panel(f"Against the balise's turns, {_TUNINGS[p.tuning]}", "Turns", "V", by_load),
        Panel("Against the antenna's turns", "Turns", "V", against("antenna_turns", _TURNS)),
    ]


def study(p: Parameters) -> Report:
    single = _with(p, balise_turns=1, antenna_turns=1)
    balise_h, antenna_h = balise.inductances_h(single)
    loads_ohm = sorted({*_LOADS_OHM, p.load_ohm})
    sizes = {tuning: _best_size(_with(p, tuning=tuning)) for tuning in _TUNINGS}
    return Report(
        f"Balise channel: {p.height_m:g} m high, {p.mhz:g} MHz, load {p.load_ohm:g} Ω, {_TUNINGS[p.tuning]}",
        {
            "mutual_inductance_nh": 1e9 * float(balise.mutual_h(single)),
            "balise_inductance_uh": 1e6 * balise_h,
            "antenna_inductance_uh": 1e6 * antenna_h,
            "capacitor_pf": 1e12 * balise.capacitor_f(p),
            **_working(p),
            **sizes[p.tuning],
            "given_zone_speed_kmh": balise.top_speed_kmh(p, p.given_zone_m),
        },
        {
            "sizes": Listing("The best antenna", [{"tuning": tuning, **size} for tuning, size in sizes.items()]),
            "loads": Listing(
                f"Against tuning and load; the zone is above {p.threshold_volts:g} V",
                [_load_row(_with(p, tuning=tuning, load_ohm=ohm)) for tuning in _TUNINGS for ohm in loads_ohm],
            ),
        },
        _panels(p, loads_ohm),
        [f"The inductances are for one turn each. The search for the best turns stops at {_MAX_TURNS}."],
    )
