"""Operators' orders: checking them, handing them to the kernel and the tracks, and answering."""

from collections.abc import Sequence

from controller.core.inputs import Order
from controller.core.track import TrackWatch
from controller.messages import Ack
from controller.vital.decision import Kernel


def obey(now_s: float, order: Order, kernel: Kernel, tracks: Sequence[TrackWatch]) -> Ack:
    refusal = _carry_out(now_s, order, kernel, tracks)
    return Ack(
        id=order.id,
        action=order.action,
        track=order.track,
        by=order.by,
        accepted=refusal is None,
        detail=refusal or (f"done, for {order.for_s:g} s" if order.action == "out-of-service" else "done"),
    )


def _carry_out(now_s: float, order: Order, kernel: Kernel, tracks: Sequence[TrackWatch]) -> str | None:
    """Returns why it was refused, if it was."""
    if order.track is not None and order.track not in kernel.tracks:
        return f"there is no track {order.track!r}"
    if order.action in ("close", "release"):
        kernel.close(closed=order.action == "close")
    elif order.action == "reset":
        for watch in tracks:
            if order.track in (None, watch.track.id):
                watch.reset()
    elif order.track is None:
        return "name a track"
    elif order.action == "in-service":
        kernel.take_out(now_s, order.track, 0)
    elif not kernel.take_out(now_s, order.track, order.for_s):
        return f"a train is detected within reach of the road on track {order.track!r}"
    return None
