"""`crossing run` in real time: a pseudo-terminal in, Mosquitto out."""

import time

import numpy as np

from sim.judging.scoring import Observer, score
from sim.plant.scenario import Scenario, TrainPlan
from sim.plant.world import World
from tests.parts import CROSSING, SINGLE_TRACK, PtyUnit, wait_for


def test_it_waits_for_port_and_broker_closes_the_road_on_time_and_stops_with_the_warning_on(site, programs, broker):
    scenario = Scenario(duration_s=80, trains=[TrainPlan(speed_kmh=110, enters_s=6, consist="railbus")])
    unit = PtyUnit(programs, site, scenario)
    unit.unplug()
    broker.process.kill()
    broker.process.wait()
    service = programs.start(*CROSSING, "run", SINGLE_TRACK, "--broker", broker.url, "--port", f"U1={unit.port}")
    for advice, subject in (("check the cable", str(unit.port)), ("check that it runs", str(broker.port))):
        wait_for(lambda a=advice, s=subject: any(a in line and s in line for line in service.log.splitlines()), 60)

    broker.start()
    heard = broker.subscribe()
    heard.wait("status", lambda status: status["online"])
    heard.wait("alarms", lambda payload: any(alarm["code"] == "unit-silent" for alarm in payload["alarms"]))
    heard.wait("command")
    assert all(command["warning"] for command in heard.payloads("command"))

    unit.plug()
    unit.start()
    passed_s, passage = heard.wait("passage", timeout_s=90)
    heard.wait("command", lambda command: not command["warning"], since_s=passed_s)
    seen = Observer(site)
    for at_s, topic, payload in list(heard.heard):
        seen.message(at_s - unit.origin_s, topic.rpartition("/")[2], payload)
    result = score(site, World(site, scenario).truths(), seen, time.monotonic() - unit.origin_s)
    [warning_s] = result.warnings_s
    assert site.warning.minimum_s <= warning_s < site.warning.target_s + 5
    assert abs(passage["warning_s"] - warning_s) < 1.5
    assert np.median(result.position_errors_m) < 5

    service.terminate()
    assert service.wait(20) == 0
    heard.wait("status", lambda status: not status["online"], since_s=passed_s)
    assert heard.payloads("command")[-1]["warning"]
    assert "Traceback" not in service.log
