import tomllib
from typing import get_args

import pytest

from controller.loading import load_site
from sim.bundled import CONFIGS
from sim.judging.trial import simulate
from sim.plant.scenario import FaultKind, OptionalFaultKind, load_scenario

pytestmark = pytest.mark.sampled(4)

LIBRARY = sorted((CONFIGS / "scenarios").glob("*.toml"))
SITES = {
    "two-tracks": "double-track",
    "sensor": "with-sensors",
    "balise": "with-balise",
    "coded": "coded-track",
    "terminated": "terminated-track",
    "siding": "with-sidings",
    "relays-from": "with-circuits",
}
# The same stories are told in tests/core, or by the reference captures.
RETOLD = (
    *("steady", "long-freight", "flat-out", "station-stop", "turns-back", "passes-then", "halts-beyond", "tail-stands"),
    *("following-train", "two-tracks-second", "starts-with-train", "shunt-lost", "relay-stuck-down", "relays-jumpered"),
    *("traction-interference", "unit-restarts", "unit-lags", "probe-missing", "probe-cable-open", "bad-bond"),
    *("siding-train-joins", "clear-track", "probe-drifts", "link-silent"),
)


@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.stem, marks=[pytest.mark.long] * p.stem.startswith(RETOLD)) for p in LIBRARY]
)
def test_scenario_meets_its_expectation(path):
    name = next((name for start, name in SITES.items() if path.stem.startswith(start)), "single-track")
    where = load_site(CONFIGS / "sites" / f"{name}.toml")
    scenario = load_scenario(path, where)
    # Half the usual rate of frames takes a third off the time.
    slower = scenario.conditions.model_copy(update={"scan_hz": 5} if scenario.trains else {})
    score = simulate(where, scenario.model_copy(update={"conditions": slower})).score
    assert score.failures(scenario.expect) == []
    assert score.warnings_s or not scenario.trains or path.stem == "turns-back" or "stops" in scenario.expect


def test_library_states_its_expectations_and_shows_every_fault():
    files = [tomllib.loads(path.read_text()) for path in LIBRARY]
    assert all(file["expect"] and file["description"] for file in files)
    assert {fault["kind"] for file in files for fault in file.get("faults", [])} == {
        *get_args(FaultKind),
        *get_args(OptionalFaultKind),
    }
