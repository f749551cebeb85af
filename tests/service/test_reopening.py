"""Reopening a port, so that what was put down to a clock's drift cannot be a queue."""

import asyncio
import gc
import time

import pytest

from controller.core.link import UnitLink
from controller.loading import load_site
from controller.service.app import Service, Settings
from controller.service.broker import Broker
from controller.service.reopening import ROUTINE_S, Reopening
from controller.service.sources import with_ports
from hardware.frame import Frame, encode
from tests.parts import ROOT
from tests.service.installation import Stalls
from tests.service.test_loop import until


def links(site, now_s, drift_s=0.0, lag_s=0.0):
    """Each unit has talked for the last three seconds."""
    found = {unit.id: UnitLink(unit.id, now_s - 3) for unit in site.units}
    for link in found.values():
        for number in range(31):
            link.accept(now_s - 3 + number / 10, Frame(link.id, number, 100 * number, "", []))
        link.drift_s, link.measured_s = drift_s, now_s - lag_s
    return found


def test_a_port_is_reopened_for_drift_but_not_again_at_once(site):
    reopening, port = Reopening(site), site.units[0].port
    due = [reopening.due(t_s, links(site, t_s, drift_s)) for t_s, drift_s in [(10, 0.9), (20, 1.1), (30, 1.1), (90, 2)]]
    assert due == [None, port, None, port]


def test_a_port_that_shows_no_drift_is_reopened_in_the_end_since_a_fast_clock_can_hide_a_queue(site):
    reopening = Reopening(site)
    times_s = [hours * 3600 for hours in range(1, 12)]
    assert [t_s / 3600 for t_s in times_s if reopening.due(t_s, links(site, t_s))] == [5, 10]


def test_a_port_is_left_alone_if_it_lags_or_is_silent_or_polled(site):
    assert Reopening(site).due(ROUTINE_S, links(site, ROUTINE_S, drift_s=2, lag_s=0.5)) is None
    assert Reopening(site).due(ROUTINE_S, links(site, ROUTINE_S - 5, drift_s=2)) is None
    mixed = load_site(ROOT / "configs/sites/modbus.toml")
    reopening, heard = Reopening(mixed), links(mixed, ROUTINE_S)
    reopened = set(iter(lambda: reopening.due(ROUTINE_S, heard), None))
    assert reopened == {unit.port for unit in mixed.units if not (unit.modbus or unit.hioki)}


class SerialServer:
    def __init__(self):
        self.relays, self.connections = "11111111111", 0

    async def serve(self, _reader, writer):
        self.connections += 1
        while not writer.is_closing():
            ms = int(time.monotonic() * 1000)
            writer.write(encode(Frame("U1", ms // 50 % 65_536, ms % 2**32, self.relays, [])) + b"\r\n")
            await asyncio.sleep(0.1)


@pytest.mark.parametrize("occupied", [False, True], ids=["clear", "train-about"])
def test_the_service_clears_the_notice_without_closing_the_road_unless_a_train_is_about(
    site, programs, broker, occupied
):
    heard, unit, stalls = broker.subscribe(), SerialServer(), programs.closing(Stalls())
    relays_only = site.model_copy(update={"tracks": [site.tracks[0].model_copy(update={"probes": []})]})

    def noticed():
        return ["unit-drifted" in str(alarms) for alarms in heard.payloads("alarms")]

    async def story(service):
        await until(lambda: any(not command["warning"] for command in heard.payloads("command")))
        began_s = time.monotonic()
        if occupied:
            unit.relays = "01111111111"
            await until(lambda: service.crossing.occupation)
        service.crossing.intake.links["U1"].drift_s = 1.5
        await until(lambda: any(noticed()))
        await asyncio.sleep(1.5)
        await until(lambda: noticed()[-1] == occupied)
        assert unit.connections == (1 if occupied else 2)
        if not occupied and stalls.between_s(began_s, time.monotonic()) < 0.3:
            assert not any(command["warning"] for command in heard.payloads("command", began_s))

    async def serve():
        server = await asyncio.start_server(unit.serve, "127.0.0.1", 0)
        wired = with_ports(relays_only, [f"U1=socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"])
        service = Service(Settings(wired, b"", Broker("127.0.0.1", broker.port)))
        await service.run(story(service))
        server.close()

    asyncio.run(serve())
    gc.unfreeze()
