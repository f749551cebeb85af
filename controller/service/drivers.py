"""From the site's device tables to their drivers. pymodbus is loaded only for a site that needs it."""

from collections.abc import Sequence
from functools import partial

from controller.site.devices import OutputModule
from controller.site.model import Site, Unit
from controller.site.wiring import meter_frequencies_hz
from hardware.channel import Line, check_line, open_channel
from hardware.hioki import Meter
from hardware.outputs import Outputs
from hardware.polling import Driver


def polled(site: Site, units: Sequence[Unit]) -> tuple[Line, Driver] | None:
    """How to work the units that share one port; None if they send frames by themselves."""
    first = units[0]
    if first.hioki:
        meter = Meter(first.id, first.hioki.probe, meter_frequencies_hz(site, first.hioki))
        return Line(first.port, first.baud), meter
    if first.modbus:
        from hardware.modbus_inputs import Bus, Module

        modules = [Module(u.id, u.modbus.address, u.modbus.front, u.modbus.back) for u in units if u.modbus]
        line = Line(first.port, first.baud, first.modbus.parity, first.modbus.stop_bits)
        return line, Bus(first.modbus.protocol, first.baud, modules)
    return None


def modbus_outputs(module: OutputModule) -> Outputs:
    from hardware.modbus_outputs import ModbusOutputs, Wiring

    line = Line(module.port, module.baud, module.parity, module.stop_bits)
    check_line(line)
    coils, inputs = module.coils, module.inputs
    wiring = Wiring(
        module.protocol,
        module.baud,
        module.address,
        (coils.lights, coils.bell, coils.barriers, coils.traffic),
        (inputs.lights, inputs.barriers_down, inputs.barriers_up),
        module.hold_s,
        (module.watchdog.register_at, module.watchdog.tick_s) if module.watchdog else None,
    )
    return ModbusOutputs(wiring, partial(open_channel, line))
