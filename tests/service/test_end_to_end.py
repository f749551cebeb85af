import json

from sim.plant.scenario import Scenario
from tests.parts import CROSSING, KEY, SINGLE_TRACK, PtyUnit, run


def test_service_opens_for_the_head_obeys_an_order_and_replays_alike(site, programs, broker, tmp_path):
    heard, env = broker.subscribe(), {"CROSSING_KEY": KEY}
    unit = PtyUnit(programs, site, Scenario(duration_s=90)).start()
    where = (SINGLE_TRACK, "--broker", broker.url)
    programs.start(*CROSSING, "signal", *where, env=env)
    service = programs.start(*CROSSING, "run", *where, "--port", f"U1={unit.port}", "--state", tmp_path / "s", env=env)
    assert heard.wait("command")[1]["warning"]
    opened_s, _ = heard.wait("head", lambda report: not report["warning"])

    assert run(*CROSSING, "order", *where, "close", env=env).returncode == 0
    heard.wait("head", lambda report: report["warning"], since_s=opened_s)
    service.terminate()
    assert service.wait(10) == 0
    heard.wait("status", lambda status: not status["online"])
    assert heard.payloads("command")[-1]["reason"] == "the controller is stopping"

    lines = [json.loads(line) for line in run(*CROSSING, "replay", SINGLE_TRACK, tmp_path / "s").stdout.splitlines()]
    replayed = {line["payload"]["seq"]: line["payload"] for line in lines if line["topic"].endswith("/command")}
    for command in heard.payloads("command"):
        assert replayed[command["seq"]].items() <= command.items()
