"""When a train needs the warning: R2, R3 and the holding half of R8."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.core.geometry import Geometry
from controller.core.motion import STANDING_MPS
from controller.core.train import Train
from controller.site.model import Site

TICK_S = 0.125
"""The longest that the core goes without deciding."""
HOLD_S = 10.0
# A warning is taken back only with this much in hand, and after a quiet spell, so that noise cannot make it flicker.
_RELEASE_MARGIN_S = 0.6
_QUIET_S = 1.5
# Noise in the speed can bring a warning forward, and must not eat into the lead that was promised.
_PREEMPT_MARGIN_S = 1.5


class Need(NamedTuple):
    reason: str | None
    soon: bool
    """The warning is expected within `HOLD_S`."""
    preempt: bool = False

    @classmethod
    def of_all(cls, needs: Iterable["Need"]) -> "Need":
        reason, soon, preempt = None, False, False
        for need in needs:
            reason, soon, preempt = reason or need.reason, soon or need.soon, preempt or need.preempt
        return cls(reason, soon, preempt)


_NONE = Need(None, soon=False)


class Arrivals:
    def __init__(self, site: Site, geometry: Geometry) -> None:
        self._site = site
        self._geometry = geometry
        self._delay_s = site.timers.link_s + TICK_S + site.timers.output_s

    def need(self, now_s: float, train: Train, *, fixed: bool) -> Need:
        """In fixed-distance working every train is taken to run at line speed."""
        if train.leaving or not train.confirmed:
            return _NONE
        reason = self._reason(now_s, train, fixed=fixed) if train.side else "is on the road"
        motion = train.near.settled
        if reason:
            train.warned, train.needed_s = True, now_s
        elif train.warned and now_s - train.needed_s > _QUIET_S and self._may_release(now_s, train, fixed=fixed):
            train.warned = False
        elif train.warned:
            reason = "is still approaching"
        if reason:
            return Need(f"train {train.id} on track {self._geometry.id} {reason}", soon=True)
        speed_mps = motion.estimate.v if motion else 0.0
        coming = speed_mps > STANDING_MPS
        soon = coming and self._reason(now_s, train, fixed=fixed, nearer_m=speed_mps * HOLD_S) is not None
        return Need(None, soon, self._preempts(now_s, train, fixed=fixed))

    def _preempts(self, now_s: float, train: Train, *, fixed: bool) -> bool:
        """Whether the train, driven flat out, could need the warning within the lead time."""
        if self._site.preemption is None:
            return False
        later_s = now_s + self._site.preemption.lead_s + _PREEMPT_MARGIN_S
        if self._reason(later_s, train, fixed=fixed, flat_out=True):
            # A train that has just come in is taken to be at line speed, and that guess is not held against it.
            train.preempting = train.preempting or train.near.settled is not None
            return True
        if self._may_release(later_s, train, fixed=fixed, flat_out=True):
            train.preempting = False
        return train.preempting

    def _may_release(self, now_s: float, train: Train, *, fixed: bool, flat_out: bool = False) -> bool:
        motion = train.near.settled
        if (
            motion is None
            or train.near.doubted(now_s)
            or train.torn
            or motion.estimate.v + motion.speed_sigma_mps > 2 * STANDING_MPS
        ):
            return False
        needed = self._reason(now_s + _RELEASE_MARGIN_S, train, fixed=fixed, flat_out=flat_out)
        return motion.estimate.v < STANDING_MPS and not needed

    def _reason(
        self, now_s: float, train: Train, *, fixed: bool, nearer_m: float = 0.0, flat_out: bool = False
    ) -> str | None:
        near, envelope, warning = train.near, train.envelope, self._site.warning
        edge_m = self._geometry.road_edge_m(near.facing) - nearer_m
        forward_m, speed_mps, at_s = near.limit
        if forward_m >= edge_m:
            return "is lost" if train.lost_s is not None else "is at the road"
        late_s = now_s - at_s + self._delay_s + (0.0 if near.measured else self._site.relays.drop_s)
        if fixed:
            speed_mps = max(speed_mps, envelope.speed_mps)
        if forward_m + envelope.run(speed_mps, late_s + warning.minimum_s)[0] >= edge_m:
            return f"could arrive within {warning.minimum_s:g} s"
        if (motion := near.measured) and not (fixed or flat_out or near.hidden):
            speed_mps = min(speed_mps, motion.estimate.v + motion.speed_sigma_mps)
            forward_m = motion.estimate.x
        else:
            run_m, speed_mps = envelope.run(speed_mps, late_s)
            forward_m, late_s = forward_m + run_m, 0.0
        if forward_m + speed_mps * (late_s + warning.target_s) >= edge_m:
            return f"is due within {warning.target_s:g} s"
        return None
