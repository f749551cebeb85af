import time

import pytest

from controller.service.drivers import modbus_outputs
from hardware.channel import Line, check_line
from hardware.errors import InputError
from hardware.modbus_outputs import ModbusOutputs, Wiring
from hardware.outputs import Drive, Sensed
from sim.devices.modbus import EmulatedBus, EmulatedOutputs
from sim.devices.player import Player
from tests.hardware.virtual import Script, VirtualChannel, changed
from tests.parts import CROSSING, KEY, SINGLE_TRACK, run, wait_for

OPEN = Drive(True, True, True, True)
WATCHDOG = {"register": 0x1120, "tick_s": 0.001}


def with_outputs(site, failsafe, protocol="rtu"):
    outputs = {
        "port": "outputs",
        "protocol": protocol,
        "failsafe": failsafe,
        "watchdog": WATCHDOG if failsafe == "watchdog" else None,
        "coils": {"lights": 4, "bell": 1, "barriers": 2, "traffic": 7},
        "inputs": {"lights": 3, "barriers_down": 9, "barriers_up": 1},
    }
    return changed(site, outputs=outputs)


class Bench:
    def __init__(self, site, failsafe, protocol="rtu"):
        self.module = EmulatedOutputs(with_outputs(site, failsafe, protocol).outputs, site.barriers)
        self.channel = VirtualChannel(EmulatedBus(protocol, {1: self.module}), delay_s=0.005)
        watchdog = (0x1120, 0.001) if failsafe == "watchdog" else None
        wiring = Wiring(protocol, 115200, 1, (4, 1, 2, 7), (3, 9, 1), 0.5, watchdog)
        self.outputs = ModbusOutputs(wiring, lambda: self.channel, self.channel.now_s)

    @property
    def coils(self):
        return self.module.energised(self.channel.t_s)

    def hold(self, drive, seconds):
        """What was sensed or raised at each scan, and the coils just before the next."""
        seen = []
        for _ in range(round(seconds * 10)):
            began_s = self.channel.t_s
            try:
                outcome = self.outputs.apply(drive)
            except OSError as error:
                outcome = error
            self.channel.wait(began_s + 0.1 - self.channel.t_s)
            seen.append((outcome, self.coils))
        return seen

    def spoil(self, when, instead):
        """The module hears the requests that `when` picks, but does not obey them."""
        answer = self.module.answer

        def spoiled(now_s, *request):
            if not when(*request):
                return answer(now_s, *request)
            answer(now_s, 2, 0, 1)
            return instead(*request)

        self.module.answer = spoiled


@pytest.fixture(params=["pulse-rtu", "pulse-tcp", "watchdog-rtu", "watchdog-tcp"])
def bench(request, site):
    return Bench(site, *request.param.split("-"))


def test_coils_hold_steady_and_feedback_follows_the_barriers(bench):
    assert bench.hold(Drive(), 0.2)[-1] == (Sensed("flashing", "down"), set())
    rising = bench.hold(Drive(bell_off=True, barriers_up=True), 3)
    assert rising[-1] == (Sensed("flashing", "moving"), {1, 2})
    opened = bench.hold(OPEN, 4)
    assert all(coils == {1, 2, 4, 7} for _, coils in opened)
    assert opened[-1][0] == Sensed("off", "up")
    assert bench.hold(OPEN._replace(traffic_free=False), 0.1)[0][1] == {1, 2, 4}
    assert bench.hold(Drive(), 0.1) == [(Sensed("flashing", "moving"), set())]


def test_coils_drop_within_the_hold_time_when_the_calls_stop(bench):
    bench.outputs.apply(OPEN)
    assert bench.coils
    bench.channel.wait(0.5)
    assert not bench.coils


def test_one_lost_frame_drops_nothing(bench):
    bench.hold(OPEN, 0.3)
    losses = iter([True])
    bench.spoil(lambda *_: next(losses, False), lambda *_: None)
    assert all(isinstance(sensed, Sensed) and len(coils) == 4 for sensed, coils in bench.hold(OPEN, 1))


def test_coil_that_refuses_to_switch_off_is_not_kept_alive_by_the_retries(bench):
    bench.hold(OPEN, 0.3)
    bench.spoil(lambda function, coil, value: (function, coil, value) == (5, 4, 0), lambda *_: b"\x85\x04")
    seen = bench.hold(Drive(), 5)
    assert "it has failed" in str(seen[0][0])
    assert not any(coils for _, coils in seen[5:])


def test_nothing_is_energised_without_feedback(bench):
    bench.spoil(lambda function, *_: function == 2, lambda *_: b"\x82\x02")
    assert all(isinstance(outcome, OSError) and not coils for outcome, coils in bench.hold(OPEN, 3))


def test_barriers_both_up_and_down_are_unknown(bench):
    bench.spoil(lambda function, *_: function == 2, lambda *_: b"\x02\x02\xff\x01")
    assert bench.outputs.apply(Drive()).barriers == "unknown"


def test_nothing_is_energised_unless_the_watchdog_keeps_its_time(site):
    bench = Bench(site, "watchdog")
    bench.spoil(lambda function, *_: function == 6, lambda *_: bytes.fromhex("06 1120 01F4"))
    seen = bench.hold(OPEN, 3)
    assert all("does not keep the watchdog time" in str(outcome) and not coils for outcome, coils in seen)


def test_watchdog_is_written_once_and_again_when_the_module_forgets(site):
    bench = Bench(site, "watchdog")
    bench.hold(OPEN, 1)
    bench.module.watchdog_ticks = 0
    bench.hold(OPEN, 1)
    assert bench.module.watchdog_ticks == 500
    assert sum(request[1] == 6 for request in bench.channel.sent) == 2


def test_emulated_coil_latches_as_a_real_one_does(site):
    bench = Bench(site, "pulse")
    bench.channel.send(bytes.fromhex("01 05 00 00 FF 00 8C 3A"))
    bench.channel.wait(60)
    assert bench.coils == {0}


def test_pulse_and_its_refusal_in_the_makers_bytes():
    off_1, off_2, pulse = map(bytes.fromhex, ["0105000100009C0A", "0105000200006C0A", "01 05 02 00 00 07 8D B0"])
    read = bytes.fromhex("01 02 00 00 00 08 79 CC"), bytes.fromhex("01 02 01 00 A1 88")
    scan = [(off_1, off_1), (off_2, off_2), read]
    script = Script([*scan, (pulse, pulse), *[*scan, (pulse, bytes.fromhex("01 85 03 02 91"))] * 2])
    channel = VirtualChannel(script)
    outputs = ModbusOutputs(Wiring("rtu", 9600, 1, (0, 1, 2, None), (0, 1, 7), 0.7), lambda: channel, channel.now_s)
    assert outputs.apply(Drive(lights_off=True)) == Sensed("off", "moving")
    with pytest.raises(OSError, match="does not take this value"):
        outputs.apply(Drive(lights_off=True))
    assert not script.left


@pytest.mark.parametrize(("failsafe", "protocol"), [("pulse", "tcp"), ("watchdog", "rtu")])
def test_outputs_on_a_real_port(site, programs, failsafe, protocol):
    site = with_outputs(site, failsafe, protocol)
    player = programs.closing(Player(site, {}))
    outputs = programs.closing(modbus_outputs(site.outputs.model_copy(update={"port": player.outputs_port})))

    def opens():
        try:
            return outputs.apply(OPEN).lights == "off" and player.outputs.energised(time.monotonic()) == {1, 2, 4, 7}
        except OSError:
            return False

    wait_for(opens)
    assert not player.outputs.energised(time.monotonic() + 0.5)


def test_missing_module_is_an_error_of_the_scan_and_not_of_the_head(site, tmp_path):
    outputs = modbus_outputs(with_outputs(site, "pulse").outputs.model_copy(update={"port": f"{tmp_path}/absent"}))
    with pytest.raises(OSError, match="cannot open"):
        outputs.apply(OPEN)


@pytest.mark.parametrize("port", ["socket://127.0.0.1", "socket://:502", "socket://127.0.0.1:modbus"])
def test_incomplete_address_is_refused(port):
    with pytest.raises(InputError, match="socket://HOST:PORT"):
        check_line(Line(port, 9600))


def test_port_for_a_site_without_outputs_is_refused(broker, tmp_path):
    where = ("--broker", broker.url, "--port", tmp_path / "absent")
    result = run(*CROSSING, "signal", SINGLE_TRACK, *where, env={"CROSSING_KEY": KEY})
    assert (result.returncode, "has no [outputs]" in result.stderr) == (2, True)
