"""Operators' orders: checking them, handing them to the kernel and the tracks, and answering."""

from collections.abc import Sequence

from controller.core.inputs import Order
from controller.core.intake import Intake
from controller.core.track import TrackWatch
from controller.messages import Ack
from controller.vital.decision import Kernel


def obey(now_s: float, order: Order, kernel: Kernel, tracks: Sequence[TrackWatch], intake: Intake) -> Ack:
    refusal = _carry_out(now_s, order, kernel, tracks, intake)
    return Ack(
        id=order.id,
        action=order.action,
        track=order.track,
        by=order.by,
        accepted=refusal is None,
        detail=refusal or (f"done, for {order.for_s:g} s" if order.action == "out-of-service" else "done"),
    )


def _carry_out(now_s: float, order: Order, kernel: Kernel, tracks: Sequence[TrackWatch], intake: Intake) -> str | None:
    """Returns why it was refused, if it was."""
    if order.track is not None and order.track not in kernel.tracks:
        return f"there is no track {order.track!r}"
    if order.action in ("close", "release"):
        kernel.closed = order.action == "close"
        return None
    if order.track is None and order.action != "reset":
        return "name a track"
    for watch in (watch for watch in tracks if order.track in (None, watch.track.id)):
        down = intake.unscanned_down(now_s, watch)
        if order.action == "reset":
            watch.reset()
        elif order.action == "in-service":
            kernel.take_out(now_s, watch.track.id, 0)
        elif down or not kernel.take_out(now_s, watch.track.id, order.for_s, dead=down is not None):
            return f"a train is detected within reach of the road on track {order.track!r}"
        watch.vouch(down)
    return None
