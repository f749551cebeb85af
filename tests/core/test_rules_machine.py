"""R1, R4, R5 and R8 on the real core, while one simulated train runs through and anything may happen around it."""

import functools
import math

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from controller.core.crossing import Crossing
from controller.core.inputs import Order, Started
from controller.core.memory import Memory
from controller.loading import load_site
from hardware.frame import decode, encode
from sim.plant.scenario import Conditions, Scenario, TrainPlan
from sim.plant.world import World
from tests.core.clockwork import without_probes
from tests.parts import SINGLE_TRACK

SITE = load_site(SINGLE_TRACK)
ROAD = SITE.units[0].relays.index("X")
ENTERS_S, SPEED_MPS = 25, 30
ARRIVES_S = ENTERS_S + SITE.tracks[0].approaches_m[0] / SPEED_MPS
DISTURBS_S = ENTERS_S - 3


@functools.cache
def tape():
    """Its frames, and when the road's relay picked up behind the train."""
    train = TrainPlan(speed_kmh=SPEED_MPS * 3.6, enters_s=ENTERS_S, consist="multiple-unit")
    world = World(SITE, Scenario(duration_s=95, trains=[train], conditions=Conditions(ballast_ohm_km=5)))
    frames = [(sent.t_s, decode(sent.line)) for sent in world.lines()]
    at_road_s = np.array([t_s for t_s, frame in frames if frame.relays[ROAD] == "0"])
    assert at_road_s.min() < ARRIVES_S < at_road_s.max()
    return frames, at_road_s.max() + 0.2


class Rules(RuleBasedStateMachine):
    def __init__(self, site):
        super().__init__()
        self.site = site
        self.frames, self.passed_s = tape()
        self.next, self.now_s = 0, 0.0
        self.last_line, self.road_down = b"", False
        self.closed = self.on_for_train = False
        self.doubtful = False
        """Something has happened that lets the controller keep the road closed for as long as it likes."""
        self.start(Memory())

    def start(self, memory):
        self.crossing = Crossing(self.site, self.now_s)
        self.heard_s, self.road_down, self.commanded_s = -math.inf, False, self.now_s
        self.open_by_s = self.now_s + 5
        self.give(Started(memory=memory))
        assert self.warning, "R1"

    def give(self, item, frame=None):
        for t_s, name, payload in self.crossing.step(self.now_s, item):
            if name == "command":
                assert t_s - self.commanded_s < 0.2501, "R10: the lease must be renewed in time"
                self.commanded_s, self.warning, self.reason = t_s, payload["warning"], payload["reason"]
                assert not self.warning or payload["lights"] == "flashing"
                assert self.warning or t_s < self.heard_s + 1, "R1, R5"
        if frame:
            self.heard_s, self.road_down = self.now_s, frame.relays[ROAD] != "1"
        self.check()

    def check(self):
        now_s = self.now_s
        assert self.warning or now_s <= self.heard_s + 1, "R1, R5"
        assert self.warning or not self.road_down, "R4"
        assert self.warning or not self.closed, "closed by order"
        if not self.doubtful and ENTERS_S < now_s < ARRIVES_S:
            self.on_for_train |= self.warning and "train" in self.reason
        if self.on_for_train or now_s > ARRIVES_S - self.site.warning.minimum_s:
            assert self.warning or now_s > ARRIVES_S + 1, "R8: the warning holds until the train has passed"
        if not (self.doubtful or self.closed) and now_s > self.open_by_s:
            assert not self.warning or now_s > DISTURBS_S, f"R1, R5: still closed: {self.reason}"
            assert not self.warning or now_s < self.passed_s + self.clears_s, f"R8: still closed: {self.reason}"

    @property
    def clears_s(self):
        # Without probes, nothing shows that the train is leaving until its tail clears the next 150 m section too.
        return 2 if self.site.tracks[0].probes else 2 + 200 / SPEED_MPS

    def upcoming(self, count):
        for t_s, frame in self.frames[self.next : self.next + count]:
            self.next, self.now_s = self.next + 1, t_s
            yield frame if self.site.tracks[0].probes else frame._replace(readings=[])

    def disturb(self, for_s=0.0):
        self.doubtful |= self.now_s + for_s > DISTURBS_S - 10

    @initialize(count=st.sampled_from([0, 0, 60, 300, 600]))
    def begin(self, count):
        self.frames_arrive(count)

    @rule(count=st.sampled_from([1, 7, 30, 110, 250]))
    def frames_arrive(self, count):
        for frame in self.upcoming(count):
            self.last_line = encode(frame)
            self.give(self.last_line, frame)

    @rule(count=st.sampled_from([3, 8, 11, 25]), instead=st.sampled_from(["nothing", "repeats", "damage", "stranger"]))
    def frames_fail(self, count, instead):
        self.disturb(count / 10)
        for frame in self.upcoming(count):
            self.open_by_s = self.now_s + 10
            repeat = self.last_line if self.heard_s > -math.inf else None
            damaged = encode(frame).replace(b",", b",1", 1)
            stranger = encode(frame._replace(unit="U9"))
            self.give({"nothing": None, "repeats": repeat, "damage": damaged, "stranger": stranger}[instead])

    @rule(count=st.sampled_from([1, 40]), state=st.sampled_from("0?"))
    def road_relay_drops(self, count, state):
        self.doubtful = True
        for frame in self.upcoming(count):
            dropped = frame._replace(relays=frame.relays[:ROAD] + state + frame.relays[ROAD + 1 :])
            self.last_line = encode(dropped)
            self.give(self.last_line, dropped)

    @rule(action=st.sampled_from(["close", "release", "release", "reset"]))
    def operator_orders(self, action):
        self.closed = {"close": True, "release": False}.get(action, self.closed)
        if action == "reset":
            self.disturb()
            self.open_by_s = max(self.open_by_s, self.now_s + 5)
        self.give(Order(id="1", action=action))

    @rule()
    def controller_restarts(self):
        self.disturb()
        self.on_for_train = False
        self.start(self.crossing.memory())


@pytest.mark.parametrize(("site", "examples"), [(SITE, 10), (without_probes(SITE), 50)], ids=["probes", "relays only"])
def test_rules_r1_r4_r5_r8_hold_whatever_happens(site, examples):
    run_state_machine_as_test(lambda: Rules(site), settings=settings(max_examples=examples, stateful_step_count=14))


@pytest.mark.parametrize("site", [SITE, without_probes(SITE)], ids=["probes", "relays only"])
def test_undisturbed_passage_opens_holds_and_reopens_in_time(site):
    rules = Rules(site)
    rules.frames_arrive(len(rules.frames))
    assert rules.on_for_train
    assert not rules.warning
