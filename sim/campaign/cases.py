"""Random scenarios of each kind. A site, a kind and a seed give the same scenario every time."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from controller.site.model import Site
from sim.campaign.draws import Draws
from sim.campaign.mishaps import Mishap, beset, blind_approach, fault, late_entry, obstacle, outage, restart
from sim.campaign.survivable import survivable
from sim.campaign.traffic import several_trains
from sim.judging.yardsticks import approach, by_the_rules
from sim.plant.consists import CONSISTS
from sim.plant.scenario import MAX_DURATION_S, Conditions, FaultPlan, Rain, Scenario, Step, TrainPlan
from sim.plant.solver import Reals
from sim.plant.speed_csv import read_speeds
from sim.plant.trains import place_trains
from sim.plant.truth import STEP_S, Truth

# The longest of the built-in consists, and room to stand clear of the road's relays.
_TRAIN_M = 430.0
_LONG_TRAIN_M = 850.0
_AFTERWARDS_S = 30.0
_PATCH_M, _FLOOR_OHM = 200.0, 0.0005
_USUAL_MISHAPS: Sequence[Mishap] = (*[fault] * 9, obstacle, outage, restart)


@lru_cache(maxsize=64)
def _speeds(path: Path) -> Reals:
    return np.array(read_speeds(path)).T


class Cases(Draws):
    def __init__(self, site: Site, seed: int, runs: Sequence[Path] = ()) -> None:
        """`runs` are speed CSVs, for the kind `recorded`."""
        super().__init__(site, seed)
        self._seed, self._runs = seed, runs

    def _scenario(self, description: str, *trains: TrainPlan, **keys: object) -> Scenario:
        usual = {"description": description, "seed": self._seed, "expect": ["efficient", "reopens", "no-flicker"]}
        return Scenario.model_validate(usual | {"trains": list(trains)} | keys)

    def rough_track(self) -> Scenario:
        """What real sites have and no site file says: each thing by itself, or a little of everything."""
        lots: dict[str, dict[str, float]] = {
            "rails differ by section": {"rail_spread": 0.08},
            "plan out": {"plan_error_m": 10},
            "track leads": {"leads_uh": 20, "axle_uh": 1.5},
            "contact wanders": {"contact_wander": 3},
            "noise": {"noise": 0.01},
            "noise wanders": {"wandering_noise": 0.003},
            "local leaks": {"leaks": 2},
            "interference adds volts": {"interference_ohm": 0.02},
        }
        usual = Conditions().model_dump()
        little = {
            k: usual[k] + (most - usual[k]) * self.between(0.2, 0.7) for one in lots.values() for k, most in one.items()
        }
        name, keys = self.pick([*lots.items(), *[("a little of everything", little | {"leaks": 1})] * 3])
        train = self.pick((self.train, self.train, self.flat_out))()
        return self._scenario(name, train, conditions=Conditions.model_validate(keys))

    def poor_shunt(self) -> Scenario:
        train, conditions = self.pick((self.train, self.flat_out))(), Conditions(flicker=self.between(0.1, 0.4))
        train = train.model_copy(update={"consist": self.pick(("locomotive", "multiple-unit", "passenger", "freight"))})
        return self._scenario("axles flicker", train, conditions=conditions, expect=[])

    def steady(self) -> Scenario:
        return self._scenario("steady", self.train())

    def recorded(self) -> Scenario:
        """A stretch of a recorded run that stays within the envelope's speed and carries the train past the road."""
        for _ in range(200):
            path = self.pick(self._runs)
            t_s, speeds = _speeds(path)
            first = int(self.rng.integers(len(t_s) * 3 // 4))
            if min(speeds[first], speeds[-1]) > 5 and speeds[first:].max() <= self.limits.max_speed_mps:
                return self._scenario(path.stem, self.train(speed_csv=str(path), csv_from_s=float(t_s[first])))
        return self.steady()

    def hard_track(self) -> Scenario:
        rain = self._rain()
        name, conditions, train = self.pick(
            [
                ("soaked ballast", Conditions(ballast_ohm_km=self.between(0.4, 0.8)), {}),
                ("frozen ballast", Conditions(ballast_ohm_km=self.between(50, 500)), {}),
                ("rain", Conditions(ballast_ohm_km=self.between(10, 50), rain=rain), {}),
                ("salt", Conditions(salt_ohm=self.between(1, 10)), {}),
                ("rails below the table", Conditions(rail_scale=self.between(0.78, 0.9)), {}),
                ("interference", Conditions(interference=self.between(0.02, 0.1)), {}),
                ("code only when occupied", Conditions(code_only_when_occupied=True), {}),
                ("rusty railbus", Conditions(), {"consist": "railbus", "axle_ohm": self.between(0.1, 0.3)}),
                ("long freight", Conditions(), {"consist": "freight", "speed_kmh": self.kmh(0.7)}),
            ],
        )
        return self._scenario(name, self.train(**train), conditions=conditions)

    def manoeuvres(self) -> Scenario:
        kinds = [self._flat_out, self._station_stop, self._turn_back, self._halt_beyond, self._back_up]
        kinds += [self._tail_on_road, self._following, self._wandering]
        kinds += [self._meeting] * (len(self.site.tracks) > 1) + [self._joins, self._turns_off] * self.sidings
        return self.pick(kinds)()

    def _joins(self) -> Scenario:
        return self._scenario("joins from a siding", self.joining(), expect=["quiet", "reopens", "no-flicker"])

    def _turns_off(self) -> Scenario:
        return self._scenario("leaves by a siding", self.turning_off(), expect=["quiet", "reopens"])

    def _flat_out(self) -> Scenario:
        return self._scenario("flat out", self.flat_out())

    def _station_stop(self) -> Scenario:
        return self._scenario("station stop", self.station_stop())

    def _turn_back(self) -> Scenario:
        return self._scenario("turns back", self.turning_back())

    def _halt_beyond(self) -> Scenario:
        return self._scenario("halts beyond the road", self.halting_beyond())

    def _back_up(self) -> Scenario:
        """R9 lets the road open behind a train, so only one that comes back slowly enough can be warned for."""
        back_kmh = self.between(8, 20)
        at_m = 90 + back_kmh / 3.6 * (self.site.warning.minimum_s + 6) + self.between(0, 200)
        back = Step(to_kmh=-back_kmh, rate_mps2=self.gentle())
        train = self.stopping(at_m, self.between(5, 40), back, consist="multiple-unit")
        return self._scenario("passes, then backs up", train, expect=["reopens", "no-flicker"])

    def _tail_on_road(self) -> Scenario:
        onward = Step(to_kmh=self.kmh(), rate_mps2=self.gentle())
        train = self.stopping(self.between(40, 72), self.between(10, 70), onward, consist="multiple-unit")
        return self._scenario("tail stands on the road", train)

    def _following(self) -> Scenario:
        first = self.train(speed_kmh=max(self.kmh(), self.top_kmh / 3))
        speed_kmh = first.speed_kmh or 1.0
        behind_s = (_TRAIN_M + self.between(700, 2000)) / (speed_kmh / 3.6)
        second = self.train(speed_kmh=speed_kmh * self.between(0.7, 1), enters_s=first.enters_s + behind_s)
        return self._scenario("a following train", first, second)

    def _meeting(self) -> Scenario:
        other = self.pick([track for track in self.site.tracks if track is not self.track])
        second = self.train(track=other.id, direction=-self.direction, enters_s=self.between(10, 80))
        return self._scenario("trains meet", self.train(), second)

    def _wandering(self) -> Scenario:
        """Brakes and powers by turns, with no pause between: the hardest driving for a speed estimate."""
        plan = [Step(hold_s=self.between(0, 20))]
        for _ in range(6):
            plan += [Step(to_kmh=self.kmh(0.4), rate_mps2=self.site.trains.max_accel_mps2 * 0.99)]
            plan += [Step(to_kmh=self.kmh(), rate_mps2=self.gentle())]
        if self.site.trains.max_power_w_per_kg:
            plan = [plan[0], Step(to_kmh=self.kmh(0.2), rate_mps2=0.9), Step(flat_out=True)]
        return self._scenario(
            "brakes and powers by turns", self.train(speed_kmh=max(self.kmh(), self.top_kmh / 3), plan=plan)
        )

    def traffic(self) -> Scenario:
        trains = several_trains(self)
        return self._scenario(f"{len(trains)} trains", *trains, expect=["reopens", "no-flicker"])

    def faults(self) -> Scenario:
        """Any passage, with one mishap or two at any moment, that some controller could survive."""
        bases = [self.steady, self.steady, self._flat_out, self._station_stop, self._following, self.traffic]
        base = self.pick(bases)()
        truths = self._truths(base)
        while True:
            kinds = [self.pick(_USUAL_MISHAPS) for _ in range(self.pick((1, 1, 2)))]
            scenario = beset(base, [kind(self, self._moment_s(truths)) for kind in kinds])
            if survivable(self.site, scenario, truths):
                return scenario

    def combined(self) -> Scenario:
        """Several trains with a fault, an outage and a restart. A case that nobody could survive is kept, for R11."""
        base = self.traffic()
        truths = self._truths(base)
        kinds: list[Mishap] = [blind_approach if self.rng.random() < 0.15 else fault, outage, restart]
        kinds += [obstacle] * (self.rng.random() < 0.25)
        # Drawn apart, they would seldom overlap.
        together_s = self._moment_s(truths) if self.rng.random() < 0.5 else None
        moments_s = [self._moment_s(truths) if together_s is None else together_s + self.between(0, 15) for _ in kinds]
        scenario = beset(base, [kind(self, at_s) for kind, at_s in zip(kinds, moments_s, strict=True)])
        return scenario.model_copy(update={"expect": [] if survivable(self.site, scenario, truths) else ["no-worse"]})

    def _moment_s(self, truths: Sequence[Truth]) -> float:
        """From shortly before one of the trains enters until it has left, and most often before it has passed."""
        truth = self.pick(truths)
        view = approach(next(track for track in self.site.tracks if track.id == truth.track), truth)
        inside_s, on_road_s = truth.t_s[view.inside_m >= 0], truth.t_s[view.distance_m <= 0]
        until_s = on_road_s[0] + 10 if len(on_road_s) and self.rng.random() < 0.75 else inside_s[-1]
        return self.between(max(inside_s[0] - 20, 0), until_s)

    def dirty_rail(self) -> Scenario:
        """A stretch that hides axles, where it does most harm: just before the warning is due, or near the road."""
        base = self.pick([self.steady, self._flat_out, self._station_stop])()
        view = approach(self.track, self._truths(base)[0])
        arrives = int(np.argmax(view.distance_m <= 0))
        warning = by_the_rules(self.site, view.distance_m, view.closing_mps, view.coming, view.top_mps(self.site))
        due = int(np.flatnonzero(~warning[:arrives]).max(initial=0))
        early = int(self.between(0, self.pick((4, 4, 30))) / STEP_S)
        out_m = view.distance_m[max(due - early, 0)] if self.rng.random() < 0.8 else self.between(0, 400)
        from_m = self.track.road_m[self.direction < 0] - min(out_m, self.approach_m - 100) * self.direction
        between_m = [from_m, from_m + self.between(15, 450) * self.direction]
        dirt = FaultPlan(kind="lost-shunt", for_s=MAX_DURATION_S, between_m=between_m)
        update = {"description": f"{base.description} onto dirty rail", "faults": [dirt], "expect": []}
        return base.model_copy(update=update)

    def late_entry(self) -> Scenario:
        """A long, fast train whose outer relay drops seconds late, when dirt at the boundary has hidden its head."""
        plan = [Step(hold_to_m=-self.approach_m), Step(flat_out=True)]
        speed_kmh = self.top_kmh * self.pick((1, 1, self.between(0.6, 1)))
        train = self.train(speed_kmh=speed_kmh, consist=self.pick(("freight", "freight", "passenger")), plan=plan)
        odd = self.pick([{}, {}, {"flicker": 0.2}, {"contact_wander": 3}, {"noise": 0.01}, {"scan_hz": 3}])
        base = self._scenario("enters unseen", train, conditions=Conditions.model_validate(odd))
        scenario = beset(base, late_entry(self, train.enters_s, self.direction))
        return scenario.model_copy(update={"expect": ["no-worse"]})

    def drift_on_dirt(self) -> Scenario:
        """A long train takes power on long dirt, while the gain of the probe ahead drifts and moves its false end."""
        way, edge_m = self.direction, -self.approach_m * self.between(0.55, 1)
        plan = [Step(hold_to_m=edge_m), Step(flat_out=True)]
        stock = self.pick((CONSISTS["freight"], CONSISTS["passenger"]))[-1]
        rake = stock.model_copy(update={"count": round(_LONG_TRAIN_M / stock.length_m)})
        train = self.train(speed_kmh=self.kmh(self.pick((0.4, 0.4, 1))), vehicles=[rake], plan=plan)
        odd = self.pick([{}, {"rain": self._rain(), "ballast_ohm_km": 30}, {"contact_wander": 3}, {"noise": 0.01}])
        base = self._scenario("takes power unseen", train, conditions=Conditions.model_validate(odd))
        truth = self._truths(base)[0]
        at_s = max(float(truth.t_s[np.argmax(way * truth.head_m > edge_m)]) + self.between(-4, 2), 0)
        between_m = sorted((way * edge_m, way * min(edge_m + self.between(400, _LONG_TRAIN_M - 50), -200)))
        faults = [FaultPlan(kind="lost-shunt", on=[self.track.id], for_s=MAX_DURATION_S, between_m=between_m)]
        ahead = [
            probe.id for probe in sorted(self.track.probes, key=lambda p: way * p.at_m) if way * probe.at_m > edge_m
        ]
        amount = self.pick((-1, -1, -1, 1)) * self.spread(0.08, 1.5)
        faults += [FaultPlan(kind="probe-drift", on=[one], at_s=at_s, for_s=60, amount=amount) for one in ahead[:1]]
        return beset(base, faults).model_copy(update={"expect": ["no-worse"]})

    def _rain(self) -> Rain:
        return Rain(at_s=self.between(10, 50), over_s=self.between(20, 120), ballast_ohm_km=self.between(0.8, 2))

    def _truths(self, scenario: Scenario) -> list[Truth]:
        """Only their heads are sure: a consist that is not named is drawn when the scenario is played."""
        trains = place_trains(self.site, scenario, np.random.default_rng(0))
        t_s = np.arange(0, max(train.done_s() for train in trains) + _AFTERWARDS_S, STEP_S)
        return [train.truth(t_s) for train in trains]


KINDS: Mapping[str, Callable[[Cases], Scenario]] = {
    "steady": Cases.steady,
    "recorded": Cases.recorded,
    "hard_track": Cases.hard_track,
    "rough_track": Cases.rough_track,
    "poor_shunt": Cases.poor_shunt,
    "manoeuvres": Cases.manoeuvres,
    "traffic": Cases.traffic,
    "faults": Cases.faults,
    "dirty_rail": Cases.dirty_rail,
    "late_entry": Cases.late_entry,
    "drift_on_dirt": Cases.drift_on_dirt,
    "combined": Cases.combined,
}


def random_scenario(site: Site, kind: str, seed: int, runs: Sequence[Path] = ()) -> Scenario:
    return on_real_track(site, KINDS[kind](Cases(site, seed, runs)))


def on_real_track(site: Site, scenario: Scenario) -> Scenario:
    """Ballast changes along a long section, and an instrument with no transformer has a floor to its noise."""
    if not any(track.joints_m or track.across for track in site.tracks):
        return scenario
    conditions = scenario.conditions.model_copy(update={"ballast_every_m": _PATCH_M, "noise_ohm": _FLOOR_OHM})
    return scenario.model_copy(update={"conditions": conditions})
