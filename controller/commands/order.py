"""`crossing order`."""

import argparse
import asyncio
import logging
import os
import secrets
import sys
from typing import Any, get_args

import aiomqtt

from controller.commands import options
from controller.core.inputs import MAX_OUT_OF_SERVICE_S, Order, OrderAction
from controller.loading import load_site
from controller.messages import to_json, topic
from controller.service.broker import Broker
from controller.service.desk import ORDER_LIFE_S, STALE_CHALLENGE
from controller.service.secrets import required_site_key
from controller.signing import genuine, parsed, signed
from controller.site.model import Site
from hardware.errors import InputError

_ANSWER_S = 5.0
_MAX_NAME = 64


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_site(parser)
    parser.add_argument(
        "action",
        choices=get_args(OrderAction),
        help="close the road; release that closure; reset latched faults and lost trains; take a track out or back",
    )
    parser.add_argument("--track", metavar="ID", help="the track (default for reset: all)")
    parser.add_argument("--for-s", type=float, metavar="SECONDS", help="how long out of service (default: 3600)")
    parser.add_argument("--by", default=os.environ.get("USER", ""), metavar="NAME", help="who gives it, for the log")
    options.add_broker(parser)
    options.add_key(parser)


def main(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    errand = _Errand(site.id, _order(site, args), required_site_key(args.key_file))
    broker = Broker.at(args.broker or site.mqtt.broker)
    # Both log each failure that is also raised, and worded better below.
    for name in ("mqtt", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(errand.run(broker))
        trouble = f"no answer from {site.id!r}; check that its controller runs, with this same key"
    except aiomqtt.MqttError as error:
        trouble = f"no broker at {broker} ({error}); check its address, the credentials and the certificates"
    if errand.ack is None:
        doubt = f". The order was sent, and may still act within {ORDER_LIFE_S:g} s: look at the alarms"
        print(trouble + doubt * errand.sent, file=sys.stderr)
        return 1
    if not errand.ack.get("accepted"):
        print(f"refused: {errand.ack.get('detail')}", file=sys.stderr)
        return 1
    print(f"{args.action}: {errand.ack.get('detail')}")
    if errand.ack.get("saved") is False:
        print("it is not saved, so a restart may undo it; check the controller's --state and its disk", file=sys.stderr)
    return 0


def _order(site: Site, args: argparse.Namespace) -> Order:
    tracks = [track.id for track in site.tracks]
    if args.track is not None and args.action in ("close", "release"):
        raise InputError(f"--track: {args.action} is for the whole crossing; leave it out")
    if args.track not in tracks and (args.action.endswith("-service") or args.track is not None):
        raise InputError(f"--track: {args.action} needs one of {', '.join(tracks)}")
    if args.for_s is not None and args.action != "out-of-service":
        raise InputError(f"--for-s: only out-of-service expires, and {args.action} does not; leave it out")
    if args.for_s is not None and not 0 < args.for_s <= MAX_OUT_OF_SERVICE_S:
        raise InputError(f"--for-s: give more than 0 and at most {MAX_OUT_OF_SERVICE_S:.0f} seconds")
    if len(args.by) > _MAX_NAME or not args.by.isprintable():
        raise InputError(f"--by: give a name of at most {_MAX_NAME} printable characters")
    order = Order(id=secrets.token_hex(8), action=args.action, track=args.track, by=args.by)
    return order if args.for_s is None else order.model_copy(update={"for_s": args.for_s})


class _Errand:
    """One order's way to the controller and back."""

    def __init__(self, site_id: str, order: Order, key: bytes) -> None:
        self._challenges, self._orders, self._acks = (topic(site_id, name) for name in ("challenge", "order", "ack"))
        self._order, self._key = order, key
        self.sent = False
        """Whether it is on its way, and not yet answered."""
        self.ack: dict[str, Any] | None = None

    async def run(self, broker: Broker) -> None:
        async with broker.client() as client:
            await client.subscribe([(self._acks, 1), (self._challenges, 1)])
            try:
                await asyncio.wait_for(self._converse(client), _ANSWER_S)
            except TimeoutError:
                return

    async def _converse(self, client: aiomqtt.Client) -> None:
        newest = used = None
        async for message in client.messages:
            payload = parsed(message.payload) or {}
            if message.topic.value == self._challenges:
                newest = str(payload.get("challenge"))[:64]
            elif payload.get("id") == self._order.id and genuine(self._key, self._acks, payload):
                self.ack, self.sent = payload, False
                # Another operator's order, or a restart, may have used the challenge up.
                if payload.get("detail") != STALE_CHALLENGE:
                    return
            if newest != used and not self.sent:
                self.ack, self.sent, used = None, True, newest
                body = self._order.model_dump(exclude={"kind"}) | {"challenge": used}
                await client.publish(self._orders, to_json(signed(self._key, self._orders, body)), qos=1)
