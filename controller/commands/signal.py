"""`crossing signal`."""

import argparse
import asyncio

import structlog

from controller.commands import options
from controller.loading import load_site
from controller.service.broker import Broker
from controller.service.drivers import modbus_outputs
from controller.service.head import Head
from controller.service.logs import configure_logging
from controller.service.secrets import required_site_key
from controller.site.device_rules import device_problems
from controller.site.model import Site
from hardware.errors import InputError
from hardware.outputs import Outputs, SimulatedOutputs


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_site(parser)
    options.add_broker(parser)
    options.add_key(parser)
    parser.add_argument("--port", metavar="PORT", help="the output module's device or URL, in place of the site's")


def main(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    key, broker = required_site_key(args.key_file), Broker.at(args.broker or site.mqtt.broker)
    outputs = _outputs(site, args)
    configure_logging()
    if outputs.simulated:
        structlog.get_logger().warning("the site has no outputs, so lamps and barriers are simulated")
    asyncio.run(_serve(site, key, outputs, broker))
    return 0


def _outputs(site: Site, args: argparse.Namespace) -> Outputs:
    if site.outputs is None:
        if args.port:
            raise InputError(f"--port: {args.site} has no [outputs]; add that table, or leave out --port")
        return SimulatedOutputs(site.barriers.lower_s, site.barriers.raise_s)
    module = site.outputs.model_copy(update={"port": args.port or site.outputs.port})
    if problems := device_problems(site.model_copy(update={"outputs": module})):
        raise InputError(f"--port: {problems[0]}")
    return modbus_outputs(module)


async def _serve(site: Site, key: bytes, outputs: Outputs, broker: Broker) -> None:
    await Head(site, key, outputs).run(broker)
