import json

import numpy as np
import pytest

from controller.core.inputs import HeadReport, ServiceFault, Stopping
from controller.faults import Fault
from controller.loading import load_site
from controller.messages import RETAINED, topic
from controller.signing import genuine
from sim.judging.closed_loop import ClosedLoop
from sim.judging.trial import judge
from sim.plant.scenario import Scenario
from sim.plant.world import World
from tests.core.clockwork import Clockwork, without_probes
from tests.core.stories import fault, play, train
from tests.parts import CROSSING, CROSSING_SIM, KEY, ROOT, PtyUnit, run
from tests.test_payload_schemas import check

PATH = ROOT / "configs/sites/with-balise.toml"
SITE = without_probes(load_site(PATH))


def told(clock, seconds, report=None, **keys):
    """The balise's state at each scan, under a head that obeys but for what `report` says."""
    states = []
    for _ in range(round(seconds * 10)):
        command = clock.last("command")
        clock.give(HeadReport(**{"lights": command["lights"], "barriers": command["barriers"]} | (report or {})))
        clock.run(0.1, **keys)
        states.append(clock.last("balise")["state"])
    return states


@pytest.fixture
def clock():
    clock = Clockwork(SITE)
    states = told(clock, 10)
    assert (states[0], states[-1]) == ("stop short", "proceed")
    return clock


def test_site_without_a_balise_publishes_none(site):
    clock = Clockwork(site)
    clock.run(1)
    assert "balise" not in {message.name for message in clock.messages}


def test_no_report_from_the_head_means_stop_short(clock):
    unheard = Clockwork(SITE)
    unheard.run(10)
    assert {m.payload["state"] for m in unheard.messages if m.name == "balise"} == {"stop short"}
    clock.run(2.2)
    assert clock.last("balise")["state"] == "stop short"


def test_it_is_a_lease_that_holds_through_a_closure(clock):
    assert set(told(clock, 15, down=["A1"])) == {"proceed"}
    sent = [message for message in clock.messages if message.name == "balise"]
    assert np.diff([message.t_s for message in sent]).max() < 0.251
    assert [message.payload["seq"] for message in sent] == list(range(1, len(sent) + 1))
    assert "balise" not in RETAINED


@pytest.mark.parametrize(("report", "within_s"), [({"lights": "off"}, 2.5), ({"barriers": "unknown"}, 0.1)])
def test_head_that_disagrees_stops_trains(clock, report, within_s):
    assert set(told(clock, 5, report, down=["A1"])[round(within_s * 10) :]) == {"stop short"}


def test_head_that_has_never_agreed_gets_no_time_to_do_so():
    assert set(told(Clockwork(SITE), 12, {"barriers": "moving"})) == {"stop short"}


def test_unhealthy_controller_stops_trains_but_a_full_disk_or_a_closed_road_does_not(clock):
    clock.give(ServiceFault(fault=Fault.DISK_FAILED))
    clock.order("close")
    assert set(told(clock, 1)) == {"proceed"}
    assert told(clock, 1.2, silent=["U1"])[-1] == "stop short"
    assert told(clock, 3)[-1] == "proceed"
    clock.give(Stopping())
    assert clock.last("balise")["state"] == "stop short"


@pytest.mark.parametrize("direction", [1, -1])
def test_train_at_line_speed_stands_short_of_a_failed_crossing(direction):
    outcome = play(SITE, train(120, direction=direction), fault("head-silent", at_s=10))
    truth = outcome.truths[0]
    assert truth.speed_mps[-1] == 0
    assert truth.head_m[-1] * direction == pytest.approx(-6 - SITE.balise.margin_m, abs=4)


def test_train_that_is_past_the_balise_runs_on_and_the_far_one_does_not_stop_it():
    outcome = play(SITE, train(120), fault("head-silent", at_s=25))
    assert outcome.truths[0].speed_mps.min() == pytest.approx(120 / 3.6)


def test_train_brakes_when_the_lease_has_run_out():
    world = World(SITE, Scenario(trains=[train(120)], duration_s=75))
    loop, records = ClosedLoop(world, SITE.balise), []
    for record in loop.records():
        records.append(record)
        if record.t_s > 15:
            loop.telegram.hear = lambda *_: None
    assert [stop.reason for stop in world.stops] == ["its lease had run out"]
    assert judge(SITE, records, world.truths()).score.warnings_s == []


def test_service_signs_it_and_follows_the_real_head(programs, broker):
    site, env, where = load_site(PATH), {"CROSSING_KEY": KEY}, (PATH, "--broker", broker.url)
    heard = broker.subscribe()
    unit = PtyUnit(programs, site, Scenario(duration_s=90)).start()
    programs.start(*CROSSING, "run", *where, "--port", f"U1={unit.port}", env=env)
    heard.wait("balise", lambda said: said["state"] == "stop short", timeout_s=60)
    programs.start(*CROSSING, "signal", *where, env=env)
    heard.wait("balise", lambda said: said["state"] == "proceed", timeout_s=60)
    for payload in [payload for _, name, payload in list(heard.heard) if name.endswith("/balise")]:
        check("balise", payload)
        assert genuine(KEY.encode(), topic(site.id, "balise"), payload)
        assert payload["run"]


def test_shadow_controller_keeps_off_the_real_topic(programs, broker):
    heard = broker.subscribe()
    programs.start(*CROSSING, "run", PATH, "--broker", broker.url, "--port", "U1=loop://", "--shadow")
    heard.wait("shadow-balise", lambda said: said["seq"] > 2, timeout_s=60)
    assert not [name for _, name, _ in list(heard.heard) if name.endswith("/balise")]


def test_rig_says_that_it_cannot_stop_trains(broker):
    result = run(*CROSSING_SIM, "rig", PATH, "balise-stops-short", "--broker", broker.url)
    assert (result.returncode, "use crossing-sim run" in result.stderr) == (2, True)


def test_capture_of_a_closed_loop_replays_to_the_same_stop(tmp_path):
    capture, scenario = tmp_path / "run.capture", tmp_path / "short.toml"
    scenario.write_text("duration_s = 24\n" + (ROOT / "configs/scenarios/balise-stops-short.toml").read_text())
    report = json.loads(run(*CROSSING_SIM, "run", PATH, scenario, "--json", "--capture", capture).stdout)
    said = map(json.loads, run(*CROSSING, "replay", PATH, capture).stdout.splitlines())
    before = [m["payload"] for m in said if m["topic"].endswith("/balise") and m["t"] < report["stops"][0]["t_s"]]
    assert "proceed" in {payload["state"] for payload in before}
    assert before[-1]["reason"] == report["stops"][0]["reason"]
