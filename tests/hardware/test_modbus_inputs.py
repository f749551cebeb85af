import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.site.rules import SILENCE_S
from hardware.frame import Frame, encode
from hardware.modbus_inputs import Bus, Module
from hardware.timing import MAX_BUS_UNITS
from sim.devices.modbus import crc16
from sim.plant.units import Sent
from tests.hardware.virtual import Script, VirtualChannel, bench, complaints, frames, module, with_units, work

REQUEST = bytes.fromhex("01 02 00 00 00 04 79 C9")


def sealed(text):
    return bytes.fromhex(text) + crc16(bytes.fromhex(text))


def poll(answer):
    bus = Bus("rtu", 19200, [Module("U", 1, [0, 1], [2, 3])])
    return work(bus, VirtualChannel(Script([(REQUEST, answer)])), 0.01)


def lines(names, relays_at, until_s):
    """`relays_at(name, t_s)` is None while that module is dead."""
    ticks = itertools.product(range(int(until_s * 20)), names)
    states = ((k, name, relays_at(name, k / 20)) for k, name in ticks)
    return [Sent(k / 20, name, encode(Frame(name, k, k, relays, []))) for k, name, relays in states if relays]


def longest_gap_s(reports, name, until_s):
    times_s = [0, *(t_s for t_s, _ in frames(reports, name)), until_s]
    return max(later - earlier for earlier, later in itertools.pairwise(times_s))


@pytest.mark.parametrize(("bits", "relays"), [(0b0011, "11"), (0b0110, "01"), (0b0111, "?1"), (0b0001, "1?")])
def test_front_and_back_contacts_must_disagree(bits, relays):
    assert [frame.relays for _, frame in frames(poll(sealed(f"01 02 01 {bits:02X}")))] == [relays]


@pytest.mark.parametrize("ahead", [b"\0", b"\xff\x01", REQUEST, sealed("02 02 01 0C")], ids=repr)
def test_answer_is_found_behind_noise_an_echo_or_another_modules_answer(ahead):
    assert [frame.relays for _, frame in frames(poll(ahead + sealed("01 02 01 03")))] == ["11"]


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (b"", "no answer from address 1"),
        (sealed("01 02 01 03")[:-1] + b"\0", "a damaged answer"),
        (sealed("02 02 01 03"), "a damaged answer"),
        (sealed("01 01 01 03"), "a damaged answer"),
        (sealed("01 02 02 03 00"), "wrong number of bytes"),
        (sealed("01 82 02"), "no such input"),
    ],
)
def test_bad_answer_makes_a_complaint_and_no_frame(answer, complaint):
    reports = poll(answer)
    assert not frames(reports)
    assert complaint in complaints(reports)


@given(st.sampled_from(["rtu", "tcp"]), st.lists(st.sampled_from([0, 1, 2, 3, 15, 16, 23, 43, 130, 255]), max_size=30))
def test_noise_is_only_ever_a_missed_poll(protocol, noise):
    script = Script([(REQUEST if protocol == "rtu" else bytes.fromhex("0001 0000 0006") + REQUEST[:6], bytes(noise))])
    reports = work(Bus(protocol, 19200, [Module("U", 1, [0, 1], [2, 3])]), VirtualChannel(script), 0.01)
    assert [type(report).__name__ for _, report in reports] == ["Trouble"]


@pytest.mark.parametrize("protocol", ["rtu", "tcp"])
@pytest.mark.parametrize(("count", "survivor"), [(2, 0), (2, 1), (5, 2), (MAX_BUS_UNITS, 0), (MAX_BUS_UNITS, 7)])
def test_module_is_heard_in_time_though_all_the_others_die_at_once(site, protocol, count, survivor):
    names = [f"R{k}" for k in range(count)]
    site = with_units(site, *(module(name, ["X"], k + 1, protocol) for k, name in enumerate(names)))
    # The worst moment to die depends on where in its round the bus is.
    for dies_s in (2.0, 2.05, 2.1):
        shown = lines(names, lambda n, t_s, at_s=dies_s: "1" * (n == names[survivor] or not at_s < t_s < 7), 10)
        reports = work(*bench(site, "bus", shown), 10)
        assert longest_gap_s(reports, names[survivor], 10) < 0.9 * SILENCE_S
        assert sum(4 < t_s < 7 for t_s, _ in frames(reports, names[survivor])) >= 18
        assert {frame.unit for t_s, frame in frames(reports) if 2.6 < t_s < 7} == {names[survivor]}
        assert {frame.unit for t_s, frame in frames(reports) if t_s > 9} == set(names)


def test_lost_poll_beside_a_dead_module_does_not_close_the_road(site):
    site = with_units(site, module("dead", ["A1"], 1), module("live", ["X"], 2))
    driver, channel = bench(site, "bus", lines(["live"], lambda *_: "1", 30))
    send, count = channel.send, itertools.count()
    channel.send = lambda data: send(data) if next(count) % 13 else None
    assert longest_gap_s(work(driver, channel, 30), "live", 30) < SILENCE_S


@pytest.mark.parametrize("protocol", ["rtu", "tcp"])
def test_late_answer_is_never_passed_off_as_a_new_one(site, protocol):
    site = with_units(site, module("R", ["X"], protocol=protocol))
    shown = lines(["R"], lambda *_: "1", 30)
    for delay_ms in range(160, 3000, 45):
        driver, channel = bench(site, "bus", shown)
        channel.delay_s = delay_ms / 1000
        assert not frames(work(driver, channel, 30)), delay_ms


def test_frame_is_dated_by_its_request(site):
    driver, channel = bench(with_units(site, module("R", ["X"])), "bus", lines(["R"], lambda *_: "1", 2))
    channel.delay_s = 0.07
    ages_s = [t_s - frame.clock_ms / 1000 for t_s, frame in frames(work(driver, channel, 2))]
    assert len(ages_s) >= 18
    assert all(math.isclose(age_s, 0.07, abs_tol=0.002) for age_s in ages_s)
