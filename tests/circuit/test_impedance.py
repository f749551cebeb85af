"""The controller's two models and the simulator's solver, against ngspice's solutions and against each other."""

import csv

import numpy as np
import pytest

from controller.circuit.layout import Layout
from controller.circuit.network import Network, Shunt
from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.sight import Sight
from controller.loading import load_site
from controller.site.model import Feed, Rails, Section
from sim.plant.rails import Axles, SimRails
from sim.plant.scenario import Conditions, Scenario
from sim.plant.solver import rail_ohm_per_m
from tests.parts import ROOT

LIMIT = 1e-4
with (ROOT / "tests/data/impedance.csv").open() as file:
    VECTORS = list(csv.DictReader(file))
with (ROOT / "tests/circuit/data/fitted-ngspice.csv").open() as file:
    FITTED = list(csv.DictReader(file))
FITTED_SITES = ["coded-track", "terminated-track", "compensated-track"]


def shunts_of(row):
    return [Shunt(float(at_m), float(row["axle_ohm"]), float(row["axle_ohm"])) for at_m in row["axles_m"].split()]


def expected(row):
    return complex(float(row["re_ohm"]), float(row["im_ohm"]))


def channel_of(layout, row):
    names = [(layout.track.probes[c.probe].id, layout.hz[c.frequency]) for c in layout.channels]
    return names.index((row["probe"], float(row["frequency_hz"])))


def model(site, ballast_ohm_km):
    """The network, and its parameters for even ballast with endless line beyond both ends."""
    network = Network(Layout(site, site.tracks[0]))
    layout = network.layout
    ends = 1 / (1 + np.sqrt(1 / ballast_ohm_km / 1000 / layout.rail_ohm_per_m) * network.end_reference_ohm)
    vector = np.zeros(layout.size)
    vector[layout.slots.ballast] = 1 / ballast_ohm_km
    vector[layout.slots.end_re], vector[layout.slots.end_im] = ends.real.ravel(), ends.imag.ravel()
    return network, vector


def simulated(site, ballast_ohm_km, shunts, leads_uh=0):
    """By the controller's channels."""
    exact = Scenario(conditions=Conditions(ballast_spread=1, tolerances=0, beyond="plain", leads_uh=leads_uh))
    rails = SimRails(site, site.tracks[0], exact, ballast_ohm_km, np.random.default_rng(0))
    axles = Axles(np.array([[s.at_m for s in shunts]]), np.array([[1 / s.tonal_ohm for s in shunts]]))
    layout = Layout(site, site.tracks[0])
    return rails.impedances(np.zeros(1), axles)[0, layout.channel_probe, layout.channel_frequency]


def worst_error(rows, solve):
    return max(abs(solve(row) / expected(row) - 1) for row in rows)


@pytest.fixture(scope="module")
def vector_site(site):
    """The vectors take each of their probes at several frequencies."""
    hz = sorted({float(row["frequency_hz"]) for row in VECTORS})
    probes = [probe.model_copy(update={"frequencies_hz": hz}) for probe in site.tracks[0].probes]
    return site.model_copy(update={"tracks": [site.tracks[0].model_copy(update={"probes": probes})]})


def test_the_vectors_are_the_reference_ones(data):
    assert len(VECTORS) == 112
    assert (ROOT / "tests/data/impedance.csv").read_text() == (data / "vectors/impedance.csv").read_text()


def test_network_matches_ngspice(vector_site):
    def solve(row):
        network, vector = model(vector_site, float(row["ballast_ohm_km"]))
        return network.solve(vector, shunts_of(row)).ohm[channel_of(network.layout, row)]

    assert worst_error(VECTORS, solve) < LIMIT


def test_simulated_track_matches_ngspice(vector_site):
    layout = Layout(vector_site, vector_site.tracks[0])

    def solve(row):
        return simulated(vector_site, float(row["ballast_ohm_km"]), shunts_of(row))[channel_of(layout, row)]

    assert worst_error(VECTORS, solve) < LIMIT


def sight_error(site, rows):
    sights = {}
    for ballast in {row["ballast_ohm_km"] for row in rows}:
        network, vector = model(site, float(ballast))
        sights[ballast] = Sight(network.layout, network.elements(vector))

    def solve(row):
        watched, other = [*shunts_of(row), None, None][:2]
        return sights[row["ballast_ohm_km"]].expect(channel_of(network.layout, row), 1, watched, other).ohm

    return worst_error([row for row in rows if len(shunts_of(row)) <= 2], solve)


def test_sight_matches_ngspice_when_its_sections_hold_the_whole_line(vector_site):
    """It takes one shunt a side, and behind a shunt it leaves out the line beyond the outer section."""
    track = vector_site.tracks[0]
    low = Section.model_construct(id="low", from_m=-40_000, to_m=-1350)
    high = Section(id="high", from_m=1350, to_m=20_000)
    track = track.model_copy(update={"sections": [low, *track.sections, high]})
    assert sight_error(vector_site.model_copy(update={"tracks": [track]}), VECTORS) < LIMIT


def test_what_sight_leaves_out_is_below_an_instruments_noise_for_a_standard_shunt(vector_site):
    standard = [row for row in VECTORS if row["axle_ohm"] == "0.06"]
    assert sight_error(vector_site, [row for row in standard if not row["axles_m"]]) < LIMIT
    assert sight_error(vector_site, [row for row in standard if float(row["frequency_hz"]) > 100]) < LIMIT
    assert sight_error(vector_site, standard) < 0.003


@pytest.mark.parametrize("name", FITTED_SITES)
def test_all_three_solvers_match_ngspice_with_joints_parts_and_leads(name):
    site, rows = load_site(ROOT / f"configs/sites/{name}.toml"), [row for row in FITTED if row["site"] == name]
    assert len(rows) == 24
    for row in rows:
        ballast_ohm_km, leads_uh, shunts = float(row["ballast_ohm_km"]), float(row["leads_uh"]), shunts_of(row)
        network, vector = model(site, ballast_ohm_km)
        layout, channel = network.layout, channel_of(network.layout, row)
        vector[layout.slots.lead] = leads_uh
        assert network.solve(vector, shunts).ohm[channel] == pytest.approx(expected(row), rel=LIMIT)
        assert simulated(site, ballast_ohm_km, shunts, leads_uh)[channel] == pytest.approx(expected(row), rel=LIMIT)
        probe_m = layout.probe_m[layout.channels[channel].probe]
        below, above = ([s for s in shunts if (s.at_m > probe_m) == side] or [None] for side in (False, True))
        seen = Sight(layout, network.elements(vector)).expect(channel, 1, below[0], above[0])
        # Behind a shunt it leaves out the line beyond the boundary, which shows at low frequencies.
        assert seen.ohm == pytest.approx(expected(row), rel=LIMIT if float(row["frequency_hz"]) > 150 else 0.003)


@pytest.mark.parametrize("name", FITTED_SITES)
def test_network_slopes_match_finite_differences_with_joints_and_parts(name):
    network, vector = uneven(load_site(ROOT / f"configs/sites/{name}.toml"))
    shunts = [Shunt(-612.0, 0.05, 0.08)]
    slopes = network.solve(vector, shunts).per_parameter
    for index, unit in enumerate(np.eye(len(vector))):
        assert_slope(slopes[:, index], lambda by, unit=unit: network.solve(vector + by * unit, shunts).ohm, 1e-4)


CABLE = {"kind": "cable", "length_km": 2.5, "ohm_per_km": 47, "nf_per_km": 70}
TRANSFORMER = {"kind": "transformer", "ratio": 20}
CHAINS = {
    "bare": [],
    "series LC": [CABLE, TRANSFORMER, {"kind": "series", "ohm": 0.2, "mh": 0.4, "uf": 270}],
    "parallel LC": [CABLE, {"kind": "parallel", "ohm": 15, "mh": 30, "uf": 4}, TRANSFORMER],
    "tank at the rails": [TRANSFORMER, {"kind": "parallel", "mh": 2}, {"kind": "parallel", "uf": 50}],
    "both": [{"kind": "series", "uf": 8}, CABLE, TRANSFORMER, {"kind": "parallel", "ohm": 2, "mh": 1}],
    "ideal cable": [{"kind": "cable", "length_km": 0, "ohm_per_km": 0}, TRANSFORMER],
}


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
@pytest.mark.parametrize("ballast_ohm_km", [0.8, 50])
def test_the_two_solvers_agree_on_any_feed(site, chain, ballast_ohm_km):
    fed = site.model_copy(update={"feeds": {"standard": Feed.model_validate({"source_ohm": 140, "chain": chain})}})
    network, vector = model(fed, ballast_ohm_km)
    for shunts in ([], [Shunt(-612.0, 0.06, 0.06), Shunt(333.0, 0.01, 0.01)]):
        np.testing.assert_allclose(network.solve(vector, shunts).ohm, simulated(fed, ballast_ohm_km, shunts), rtol=1e-5)


@pytest.mark.parametrize("hz", [10, 25, 75, 520, 780, 5000])
def test_the_two_rail_tables_agree_within_and_beyond_their_rows(hz):
    assert rail_ohm_per_km(Rails(), hz) == pytest.approx(1000 * rail_ohm_per_m(Rails(), np.array([hz]))[0])


def uneven(site):
    """A track on which no parameter has its nominal value."""
    network, vector = model(site, 2)
    rng = np.random.default_rng(1)
    vector += rng.uniform(0, 0.03, len(vector))
    vector[network.layout.slots.ballast] *= rng.uniform(0.5, 2, len(site.tracks[0].sections))
    return network, vector


def moved(shunt, by_m=0.0, by_ohm=0.0):
    return Shunt(shunt.at_m + by_m, shunt.coded_ohm + by_ohm, shunt.tonal_ohm + by_ohm)


def assert_slope(slope, value_at, step, share=0.01):
    measured = (np.asarray(value_at(step)) - value_at(-step)) / (2 * step)
    assert np.abs(slope - measured).max() <= share * np.abs(measured).max() + 1e-5


@pytest.mark.parametrize("shunts", [[], [Shunt(-612.0, 0.05, 0.08)]], ids=["clear", "occupied"])
def test_network_slopes_against_every_parameter_match_finite_differences(double_site, shunts):
    network, vector = uneven(double_site)
    slopes = network.solve(vector, shunts).per_parameter
    for index, unit in enumerate(np.eye(len(vector))):
        assert_slope(slopes[:, index], lambda by, unit=unit: network.solve(vector + by * unit, shunts).ohm, 1e-5)


def test_network_slopes_against_shunts_match_finite_differences(site):
    network, vector = uneven(site)
    first, second = Shunt(-612.0, 0.05, 0.08), Shunt(333.0, 0.02, 0.03)
    found = network.solve(vector, [first, second])
    assert_slope(found.per_shunt_m[:, 0], lambda by: network.solve(vector, [moved(first, by), second]).ohm, 0.1, 0.03)
    assert_slope(found.per_shunt_m[:, 1], lambda by: network.solve(vector, [first, moved(second, by)]).ohm, 0.1, 0.03)
    assert_slope(found.per_shunt_ohm[:, 1], lambda by: network.solve(vector, [first, moved(second, 0, by)]).ohm, 1e-5)


@pytest.mark.parametrize("facing", [1, -1])
def test_sight_has_the_networks_readings_and_true_slopes_in_both_directions(site, facing):
    network, vector = uneven(site)
    layout = network.layout
    vector[layout.slots.end_re], vector[layout.slots.end_im] = 1, 0
    sight = Sight(layout, network.elements(vector))
    watched, other = Shunt(-612.0 * facing, 0.05, 0.08), Shunt(333.0 * facing, 0.02, 0.03)
    between = [k for k, c in enumerate(layout.channels) if -612 < layout.probe_m[c.probe] * facing < 333]

    def seen(watched, other, field="ohm"):
        return np.array([getattr(sight.expect(k, facing, watched, other), field) for k in between])

    np.testing.assert_allclose(seen(watched, other), network.solve(vector, [watched, other]).ohm[between], rtol=1e-6)
    assert_slope(seen(watched, other, "per_m"), lambda by: seen(moved(watched, by), other), 0.1)
    assert_slope(seen(watched, other, "per_ohm"), lambda by: seen(moved(watched, 0, by), other), 1e-5)
    assert_slope(seen(watched, other, "other_per_m"), lambda by: seen(watched, moved(other, by)), 0.1)
    assert_slope(seen(watched, other, "other_per_ohm"), lambda by: seen(watched, moved(other, 0, by)), 1e-5)
    back = [sight.rail_ohm(k, ohm) for k, ohm in zip(between, seen(watched, other), strict=True)]
    np.testing.assert_allclose(back, seen(watched, other, "rail_ohm"))
