"""The simulated track does what a scenario says. No controller runs here."""

import cmath

import numpy as np
import pytest

from hardware.frame import FrameError, decode, encode
from sim.plant.cab_code import PULSES_S, flowing
from sim.plant.rails import Axles
from sim.plant.scenario import Scenario
from sim.plant.solver import Points, seen_from
from sim.plant.world import World

CLEAN = {"noise": 0, "outliers": 0, "code": "steady", "ballast_ohm_km": 5, "tolerances": 0}
STANDING = {"speed_kmh": 0, "start_m": -900, "consist": "locomotive", "axle_ohm": 0.02}
FROM_2_TO_4_S = {"at_s": 2, "for_s": 2}
A4 = 1


def world(site, conditions=None, **keys):
    return World(site, Scenario.model_validate({"duration_s": 7, "conditions": CLEAN | (conditions or {})} | keys))


def frames(site, conditions=None, **keys):
    return [decode(sent.line) for sent in world(site, conditions, **keys).lines()]


def series(taken, probe="a4", hz=580):
    return np.array([next((r.ohm for r in f.readings if r[:2] == (probe, hz)), np.nan) for f in taken])


def relay(taken, index=A4):
    return "".join(frame.relays[index] for frame in taken)


def faulty(site, kind, conditions=None, trains=(), **keys):
    return frames(site, conditions, trains=list(trains), faults=[{"kind": kind} | FROM_2_TO_4_S | keys])


def test_obstacle_comes_and_goes_reads_as_a_shunt_and_is_no_train(site):
    keys = {"obstacles": [{"at_m": -900} | FROM_2_TO_4_S], "faults": [{"kind": "lost-shunt"}]}
    taken = frames(site, **keys)
    assert relay(taken)[15::20] == "101"
    before, during, after = np.abs(series(taken))[15::20]
    assert after == before != pytest.approx(during, rel=0.02)
    assert world(site, **keys).truths() == []


def test_seed_reproduces_a_run_and_another_seed_does_not(double_site):
    def lines(seed):
        keys = {"seed": seed, "duration_s": 30, "trains": [{"speed_kmh": 90, "enters_s": 5}]}
        return list(World(double_site, Scenario.model_validate(keys | {"faults": [{"kind": "link-noisy"}]})).lines())

    assert lines(5) == lines(5) != lines(6)


def test_lines_are_what_the_frame_codec_writes_and_come_in_order(double_site):
    sent = list(World(double_site, Scenario.model_validate({"duration_s": 25, "trains": [STANDING]})).lines())
    assert all(encode(decode(item.line)) == item.line for item in sent)
    assert sent == sorted(sent)
    delays_s = [item.t_s - k / 10 for k, item in enumerate(item for item in sent if item.unit == "U2")]
    assert 0.0195 < min(delays_s) < 0.03 < 0.07 < max(delays_s) < 0.0805


@pytest.mark.parametrize("length_m", [2.0, 14.0, 300.0, 2500.0])
def test_solver_agrees_with_the_line_equations(length_m):
    z, g, shunt = cmath.rect(7.9e-3, 1.4), 1e-3, 0.06
    points = Points(np.array([[0.0, length_m]]), np.array([[[0], [1 / shunt]]], dtype=complex), np.zeros((1, 2)))
    got = seen_from(points, 1, np.array([z]), np.array([0.0]), np.full((1, 2), g))[0, 0, 0]
    surge, tanh = cmath.sqrt(z / g), cmath.tanh(cmath.sqrt(z * g) * length_m)
    load = 1 / (1 / shunt + 1 / surge)
    ahead = surge * (load + surge * tanh) / (surge + load * tanh)
    assert got == pytest.approx(1 / (1 / ahead + 1 / surge), rel=1e-8)


def test_clear_track_solved_once_equals_clear_track_solved_each_moment(site):
    rails, t_s = world(site).rails(site.tracks[0]), np.arange(5.0)
    ghost = Axles(np.full((5, 1), -500.0), np.zeros((5, 1)))
    assert rails.impedances(t_s, rails.axles(t_s, [])) == pytest.approx(rails.impedances(t_s, ghost), rel=1e-8)


def test_modulus_falls_as_a_train_nears_a_probe_and_its_relays_drop_in_order(site):
    taken = frames(site, duration_s=40, trains=[{"speed_kmh": 72, "enters_s": 6, "consist": "freight"}])
    assert (np.diff(abs(series(taken))[240:350:20]) < 0).all()
    for index, enters_s in enumerate((6, 21, 36)):
        assert enters_s - 2 <= relay(taken, index).index("0") / 10 <= enters_s + 0.6


def test_noise_and_wild_readings_come_at_the_stated_rates(site):
    ohm = series(frames(site, {"noise": 0.003, "outliers": 0.05}, duration_s=100))
    errors = ohm / series(frames(site))[0] - 1
    wild = abs(errors) > 0.1
    assert wild.mean() == pytest.approx(0.05, abs=0.02)
    assert abs(errors[wild]) == pytest.approx(0.2, abs=0.02)
    assert errors[~wild].real.std() == pytest.approx(0.003, rel=0.1)


def test_rain_ends_at_the_wet_ballast(site):
    ohm = series(frames(site, {"rain": {"at_s": 2, "over_s": 2, "ballast_ohm_km": 1}}))
    assert ohm[0] == ohm[19] == series(frames(site))[0] != ohm[30]
    assert ohm[-1] == series(frames(site, {"ballast_ohm_km": 1}))[0]


def test_salt_shows_at_the_road_and_hardly_far_away(site):
    salted, plain = frames(site, {"salt_ohm": 1}), frames(site)
    near, far = (abs(series(salted, name, 720)[0] / series(plain, name, 720)[0] - 1) for name in ("a1", "a6"))
    assert near > 0.03 > 0.001 > far


def test_interference_is_worst_at_50_hz_and_under_a_train(double_site):
    def wobble(hz, trains):
        taken = [f for f in frames(double_site, {"interference": 0.1}, trains=trains) if f.unit == "U1"]
        ohm = series(taken, "p1-11", hz)
        return ohm.std() / abs(ohm.mean())

    assert wobble(50, [STANDING]) > 3 * wobble(50, []) > 3 * wobble(420, []) > 0


@pytest.mark.parametrize("cycle_s", [1.6, 1.86])
@pytest.mark.parametrize(("code", "pulses"), [("green", 3), ("yellow", 2), ("red-yellow", 2)])
def test_code_fills_its_cycle_and_gates_only_the_low_frequency(site, code, cycle_s, pulses):
    assert sum(PULSES_S[cycle_s][code]) == pytest.approx(cycle_s)
    on = flowing(code, cycle_s, np.arange(0.005, cycle_s, 0.01))
    assert np.diff(on, prepend=False).sum() == 2 * pulses
    taken = frames(site, {"code": code, "code_cycle_s": cycle_s}, duration_s=15)
    assert np.isfinite(series(taken, hz=25)).mean() == pytest.approx(on.mean(), abs=0.12)
    assert np.isfinite(series(taken)).all()


def test_code_can_flow_only_in_occupied_sections(site):
    taken = frames(site, {"code_only_when_occupied": True}, trains=[STANDING])
    assert {r.probe for frame in taken for r in frame.readings if r.hz == 25} == {"a5", "a4"}


def test_lost_shunt_hides_a_train_from_probes_and_relays(site):
    taken = faulty(site, "lost-shunt", trains=[STANDING])
    assert series(taken)[35] == series(frames(site))[0] != series(taken)[10]
    assert relay(taken)[10] + relay(taken)[35] + relay(taken)[60] == "010"
    assert "1" not in relay(faulty(site, "lost-shunt", trains=[STANDING], between_m=[-500, 0]))


@pytest.mark.parametrize(("kind", "state"), [("broken-rail", "0"), ("bad-bond", "1")])
def test_rail_fault_changes_the_readings_and_only_a_break_drops_the_relay(site, kind, state):
    taken = faulty(site, kind, on=["A4"])
    ohm = series(taken, hz=25)
    assert abs(ohm[30]) > 1.02 * abs(ohm[10])
    assert ohm[50] == ohm[10]
    assert relay(taken)[30] == state


@pytest.mark.parametrize(
    ("kind", "trains", "before", "during"),
    [
        ("relay-stuck-up", [STANDING], "0", "1"),
        ("relay-stuck-down", [], "1", "0"),
        ("relay-contacts", [], "1", "?"),
        ("relay-chatter", [], "1", "01"),
    ],
)
def test_relay_fault_holds_for_its_time_on_its_relay(site, kind, trains, before, during):
    taken = faulty(site, kind, trains=trains, on=["A4"])
    assert set(relay(taken)[:20] + relay(taken)[40:]) == set(before)
    assert set(relay(taken)[20:40]) == set(during)
    assert set(relay(taken, 7)) == {"1"}


def test_late_relay_is_late_by_the_amount(site):
    keys = {"trains": [{"speed_kmh": 100, "enters_s": 3}]}
    late = frames(site, faults=[{"kind": "relay-late", "amount": 2}], **keys)
    assert relay(late, 0).index("0") - relay(frames(site, **keys), 0).index("0") == 20


def test_probe_faults(site):
    sound = frames(site)
    missing = series(faulty(site, "probe-missing", on=["a4"]))
    assert np.flatnonzero(np.isnan(missing)).tolist() == list(range(20, 40))
    frozen = series(faulty(site, "probe-frozen", {"noise": 0.01}, on=["a4"]))
    assert len(set(frozen[20:40])) == 1 < len(set(frozen[40:]))
    drifted = series(faulty(site, "probe-drift", on=["a4"], amount=6))
    assert abs(drifted[30] / drifted[0]) == pytest.approx(np.exp(0.1), rel=1e-3)
    assert abs(series(faulty(site, "probe-open", on=["a4"]), hz=25)[30]) > 10 * abs(series(sound, hz=25)[30])
    assert series(faulty(site, "probes-swapped", on=["a4", "a3"]), "a3", 580)[30] == series(sound)[30]


def test_link_and_unit_faults(site):
    def sent(kind, **keys):
        return list(world(site, faults=[{"kind": kind} | FROM_2_TO_4_S | keys]).lines())

    assert max(np.diff([item.t_s for item in sent("link-silent")])) == pytest.approx(2.1, abs=0.07)
    assert len({item.line for item in sent("unit-repeats")[19:40]}) == 1
    assert sent("unit-lags", amount=0.5)[35].t_s == pytest.approx(4.05, abs=0.031)
    restarted = decode(sent("unit-restarts", amount=1)[20].line)
    assert (restarted.seq, restarted.clock_ms) == (0, 100)
    for item in sent("link-noisy", amount=1)[20:40]:
        with pytest.raises(FrameError):
            decode(item.line)


def test_plan_is_driven_to_the_metre_and_within_the_envelope(site):
    plan = [{"stop_at_m": -300}, {"hold_s": 10}, {"flat_out": True, "effort": 0.5}]
    (truth,) = world(site, duration_s=250, trains=[{"speed_kmh": 72, "direction": -1, "plan": plan}]).truths()
    standing = abs(truth.speed_mps) < 1e-9
    assert truth.head_m[standing] == pytest.approx(300)
    assert standing.sum() == pytest.approx(100, abs=1)
    assert np.diff(truth.speed_mps).min() == pytest.approx(-0.03)
    assert truth.speed_mps[-1] == pytest.approx(-site.trains.max_speed_mps)


def test_flat_out_obeys_a_power_limit(site):
    limited = site.model_copy(update={"trains": site.trains.model_copy(update={"max_power_w_per_kg": 6.0})})
    (truth,) = world(limited, duration_s=90, trains=[STANDING | {"plan": [{"flat_out": True}]}]).truths()
    assert 5.8 < (np.diff(truth.speed_mps) * 10 * truth.speed_mps[:-1]).max() <= 6
