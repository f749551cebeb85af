"""Random scenarios of each kind. A site, a kind and a seed give the same scenario every time."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeVar, get_args

import numpy as np
from numpy.random import Generator

from controller.site.model import Site, Track
from sim.campaign.survivable import survivable
from sim.judging.yardsticks import approach, by_the_rules
from sim.plant.scenario import (
    MAX_DURATION_S,
    Conditions,
    FaultKind,
    FaultPlan,
    OptionalFaultKind,
    Rain,
    Scenario,
    Step,
    TrainPlan,
)
from sim.plant.solver import Reals
from sim.plant.speed_csv import read_speeds
from sim.plant.trains import place_trains
from sim.plant.truth import STEP_S, Truth

T = TypeVar("T")
_SLOWEST_KMH = 20.0
# The longest of the built-in consists, and room to stand clear of the road's relays.
_TRAIN_M = 430.0
_LONGEST_PASSAGE_S = 1800.0


def _pick(rng: Generator, items: Sequence[T]) -> T:
    return items[int(rng.integers(len(items)))]


@lru_cache(maxsize=64)
def _speeds(path: Path) -> Reals:
    return np.array(read_speeds(path)).T


class Cases:
    def __init__(self, site: Site, seed: int, runs: Sequence[Path] = ()) -> None:
        """`runs` are speed CSVs, for the kind `recorded`."""
        self._site, self._seed, self._runs = site, seed, runs
        self._rng = np.random.default_rng([seed, 1])
        self._track: Track = _pick(self._rng, site.tracks)
        self._direction = _pick(self._rng, (1, -1))
        self._top_kmh = site.trains.max_speed_kmh
        self._approach_m = self._track.approaches_m[self._direction < 0]

    def _between(self, low: float, high: float) -> float:
        return float(self._rng.uniform(low, max(low, high)))

    def _kmh(self, most: float = 1.0) -> float:
        return self._between(min(_SLOWEST_KMH, self._top_kmh / 2), self._top_kmh * most)

    def _train(self, **keys: object) -> TrainPlan:
        usual = {"track": self._track.id, "direction": self._direction, "enters_s": self._between(10, 20)}
        speed = {} if "speed_csv" in keys else {"speed_kmh": self._kmh()}
        return TrainPlan.model_validate(usual | speed | keys)

    def _scenario(self, description: str, *trains: TrainPlan, **keys: object) -> Scenario:
        usual = {"description": description, "seed": self._seed, "expect": ["efficient", "reopens"]}
        return Scenario.model_validate(usual | {"trains": list(trains)} | keys)

    def steady(self) -> Scenario:
        return self._scenario("steady", self._train())

    def recorded(self) -> Scenario:
        """A stretch of a recorded run that stays within the envelope's speed and carries the train past the road."""
        for _ in range(200):
            path = _pick(self._rng, self._runs)
            t_s, speeds = _speeds(path)
            first = int(self._rng.integers(len(t_s) * 3 // 4))
            if min(speeds[first], speeds[-1]) > 5 and speeds[first:].max() <= self._site.trains.max_speed_mps:
                return self._scenario(path.stem, self._train(speed_csv=str(path), csv_from_s=float(t_s[first])))
        return self.steady()

    def hard_track(self) -> Scenario:
        rain = Rain(at_s=self._between(10, 50), over_s=self._between(20, 120), ballast_ohm_km=self._between(0.8, 2))
        name, conditions, train = _pick(
            self._rng,
            [
                ("soaked ballast", Conditions(ballast_ohm_km=self._between(0.4, 0.8)), {}),
                ("frozen ballast", Conditions(ballast_ohm_km=self._between(50, 500)), {}),
                ("rain", Conditions(ballast_ohm_km=self._between(10, 50), rain=rain), {}),
                ("salt", Conditions(salt_ohm=self._between(1, 10)), {}),
                ("rails below the table", Conditions(rail_scale=self._between(0.78, 0.9)), {}),
                ("interference", Conditions(interference=self._between(0.02, 0.1)), {}),
                ("code only when occupied", Conditions(code_only_when_occupied=True), {}),
                ("rusty railbus", Conditions(), {"consist": "railbus", "axle_ohm": self._between(0.1, 0.3)}),
                ("long freight", Conditions(), {"consist": "freight", "speed_kmh": self._kmh(0.7)}),
            ],
        )
        return self._scenario(name, self._train(**train), conditions=conditions)

    def manoeuvres(self) -> Scenario:
        kinds = [self._flat_out, self._station_stop, self._turn_back, self._halt_beyond, self._back_up]
        kinds += [self._tail_on_road, self._following, self._wandering]
        return _pick(self._rng, kinds + [self._meeting] * (len(self._site.tracks) > 1))()

    def _gentle(self) -> float:
        return self._site.trains.max_accel_mps2 * self._between(0.4, 1)

    def _stopping(self, at_m: float, stand_s: float, *then: Step, **keys: object) -> TrainPlan:
        """A train that stops at a place, coming no faster than lets it do so."""
        rate = self._between(0.4, 1.1)
        speed_kmh = min(self._kmh(), 3.6 * float(np.sqrt(2 * rate * (self._approach_m + at_m))))
        plan = [Step(stop_at_m=at_m, rate_mps2=rate), Step(hold_s=stand_s), *then]
        return self._train(speed_kmh=speed_kmh, plan=plan, **keys)

    def _flat_out(self) -> Scenario:
        plan = [Step(hold_to_m=-self._between(100, self._approach_m)), Step(flat_out=True)]
        return self._scenario("flat out", self._train(speed_kmh=self._kmh(0.7), plan=plan))

    def _station_stop(self) -> Scenario:
        at_m = -self._between(25, self._approach_m * 0.75)
        return self._scenario("station stop", self._stopping(at_m, self._between(0, 70), Step(flat_out=True)))

    def _turn_back(self) -> Scenario:
        back = Step(to_kmh=-self._kmh(0.6), rate_mps2=self._gentle())
        at_m = -self._between(80, self._approach_m * 0.75)
        return self._scenario("turns back", self._stopping(at_m, self._between(0, 30), back))

    def _halt_beyond(self) -> Scenario:
        onward = Step(to_kmh=self._kmh(), rate_mps2=self._gentle())
        train = self._stopping(self._between(160, 700), self._between(10, 100), onward, consist="multiple-unit")
        return self._scenario("halts beyond the road", train)

    def _back_up(self) -> Scenario:
        """R9 lets the road open behind a train, so only one that comes back slowly enough can be warned for."""
        back_kmh = self._between(8, 20)
        at_m = 90 + back_kmh / 3.6 * (self._site.warning.minimum_s + 6) + self._between(0, 200)
        back = Step(to_kmh=-back_kmh, rate_mps2=self._gentle())
        train = self._stopping(at_m, self._between(5, 40), back, consist="multiple-unit")
        return self._scenario("passes, then backs up", train, expect=["reopens"])

    def _tail_on_road(self) -> Scenario:
        onward = Step(to_kmh=self._kmh(), rate_mps2=self._gentle())
        train = self._stopping(self._between(40, 72), self._between(10, 70), onward, consist="multiple-unit")
        return self._scenario("tail stands on the road", train)

    def _following(self) -> Scenario:
        first = self._train(speed_kmh=max(self._kmh(), self._top_kmh / 3))
        speed_kmh = first.speed_kmh or 1.0
        behind_s = (_TRAIN_M + self._between(700, 2000)) / (speed_kmh / 3.6)
        second = self._train(speed_kmh=speed_kmh * self._between(0.7, 1), enters_s=first.enters_s + behind_s)
        return self._scenario("a following train", first, second)

    def _meeting(self) -> Scenario:
        other = _pick(self._rng, [track for track in self._site.tracks if track is not self._track])
        second = self._train(track=other.id, direction=-self._direction, enters_s=self._between(10, 80))
        return self._scenario("trains meet", self._train(), second)

    def _wandering(self) -> Scenario:
        """Brakes and powers by turns, with no pause between: the hardest driving for a speed estimate."""
        plan = [Step(hold_s=self._between(0, 20))]
        for _ in range(6):
            plan += [Step(to_kmh=self._kmh(0.4), rate_mps2=self._site.trains.max_accel_mps2 * 0.99)]
            plan += [Step(to_kmh=self._kmh(), rate_mps2=self._gentle())]
        if self._site.trains.max_power_w_per_kg:
            plan = [plan[0], Step(to_kmh=self._kmh(0.2), rate_mps2=0.9), Step(flat_out=True)]
        return self._scenario(
            "brakes and powers by turns", self._train(speed_kmh=max(self._kmh(), self._top_kmh / 3), plan=plan)
        )

    def faults(self) -> Scenario:
        """Any passage, with one fault or two at any moment."""
        base = _pick(self._rng, [self.steady, self.steady, self._flat_out, self._station_stop, self._following])()
        truths = self._truths(base)
        arrives_s = float(truths[0].t_s[np.argmax(approach(self._track, truths[0]).distance_m <= 0)])
        while True:
            faults = [self._fault(arrives_s) for _ in range(_pick(self._rng, (1, 1, 2)))]
            if survivable(self._site, faults, truths):
                description = " and ".join(fault.kind for fault in faults)
                return base.model_copy(update={"description": description, "faults": faults, "expect": []})

    def dirty_rail(self) -> Scenario:
        """A stretch that hides axles, where it does most harm: just before the warning is due, or near the road."""
        base = _pick(self._rng, [self.steady, self._flat_out, self._station_stop])()
        view = approach(self._track, self._truths(base)[0])
        arrives = int(np.argmax(view.distance_m <= 0))
        warning = by_the_rules(self._site, view.distance_m, view.closing_mps, view.coming)
        due = int(np.flatnonzero(~warning[:arrives]).max(initial=0))
        early = int(self._between(0, _pick(self._rng, (4, 4, 30))) / STEP_S)
        out_m = view.distance_m[max(due - early, 0)] if self._rng.random() < 0.8 else self._between(0, 400)
        from_m = self._track.road_m[self._direction < 0] - min(out_m, self._approach_m - 100) * self._direction
        between_m = [from_m, from_m + self._between(15, 450) * self._direction]
        dirt = FaultPlan(kind="lost-shunt", for_s=MAX_DURATION_S, between_m=between_m)
        update = {"description": f"{base.description} onto dirty rail", "faults": [dirt], "expect": []}
        return base.model_copy(update=update)

    def _truths(self, scenario: Scenario) -> list[Truth]:
        """Only their heads are as they will be: the consists are drawn when the scenario is played."""
        t_s = np.arange(0, _LONGEST_PASSAGE_S, STEP_S)
        return [train.truth(t_s) for train in place_trains(self._site, scenario, np.random.default_rng(0))]

    def _fault(self, arrives_s: float) -> FaultPlan:
        kinds = [kind for kind in get_args(FaultKind) if len(self._track.probes) > 1 or not kind.startswith("probe")]
        kinds += [kind for kind in get_args(OptionalFaultKind) if self._track.sensors and kind.startswith("sensor")]
        kind = _pick(self._rng, [*kinds, "lost-shunt", "lost-shunt"])
        at_s = self._between(0, arrives_s + 10)
        for_s = float(np.exp(self._between(0, np.log(200))))
        sections, probes = self._track.sections, self._track.probes
        keys: dict[str, object] = {}
        if kind == "lost-shunt":
            if self._rng.random() < 0.4:
                from_m = self._between(-self._approach_m - 100, 100) * self._direction
                keys["between_m"] = [from_m, from_m + self._between(20, 400) * self._direction]
                at_s, for_s = 0, MAX_DURATION_S
        elif kind == "probes-swapped":
            keys["on"] = [probes[k].id for k in self._rng.choice(len(probes), 2, replace=False)]
        elif kind.startswith("probe"):
            keys["on"] = [_pick(self._rng, probes).id]
            keys["amount"] = self._between(-0.3, 0.3) if kind == "probe-drift" else None
        elif kind.startswith("sensor"):
            keys["on"] = [_pick(self._rng, self._track.sensors).id]
        elif kind.startswith(("unit", "link")):
            keys["on"] = [_pick(self._rng, self._site.units).id]
            keys["amount"] = {"unit-lags": self._between(0.5, 15), "link-noisy": self._between(0.05, 0.6)}.get(kind)
        else:
            jumpered = kind == "relay-stuck-up" and len(probes) > len(sections) and self._rng.random() < 0.3
            keys["on"] = [s.id for s in sections] if jumpered else [_pick(self._rng, sections).id]
            keys["amount"] = self._between(0.05, 3) if kind == "bad-bond" else None
        return FaultPlan.model_validate({"kind": kind, "at_s": at_s, "for_s": for_s} | keys)


KINDS: Mapping[str, Callable[[Cases], Scenario]] = {
    "steady": Cases.steady,
    "recorded": Cases.recorded,
    "hard_track": Cases.hard_track,
    "manoeuvres": Cases.manoeuvres,
    "faults": Cases.faults,
    "dirty_rail": Cases.dirty_rail,
}


def random_scenario(site: Site, kind: str, seed: int, runs: Sequence[Path] = ()) -> Scenario:
    return KINDS[kind](Cases(site, seed, runs))
