"""Warning that is added to the kernel's: R3, the holding half of R8, a train beyond the envelope, and pre-emption."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.site.model import Site, Track
from controller.tracking.motion import STANDING_MPS
from controller.tracking.train import Train
from controller.vital import track as vital
from controller.vital.lease import LEASE_MS
from controller.vital.plan import Mark
from controller.vital.proof import AXLE_GAP_M, FLICKER_S, SIGMAS, WALKING_MPS, End, Line
from controller.vital.waiver import Waiver

HOLD_S = 10.0
# A warning is taken back only after a quiet spell, and with more in hand than noise will take away within `HOLD_S`.
_QUIET_S = 1.5
_RELEASE_SIGMAS = 5.0
_SMOOTHING_S = 1.5
_PROVES_RETREAT_M = 2 * AXLE_GAP_M  # A false end's sway, and about as much again for errors.
# Noise in the speed can bring a warning forward, and must not eat into the lead that was promised.
PREEMPT_MARGIN_S = 1.5
FIRST_SPEED_S = 1.5
"""How long a call to the traffic lights waits for a new train's speed."""
_SENSED_S = 2.5


class Need(NamedTuple):
    reason: str | None = None
    soon: bool = False
    """The warning is expected within `HOLD_S`."""
    preempt: bool = False

    @classmethod
    def of_all(cls, needs: Iterable["Need"]) -> "Need":
        reason, soon, preempt = None, False, False
        for need in needs:
            reason, soon, preempt = reason or need.reason, soon or need.soon, preempt or need.preempt
        return cls(reason, soon, preempt)


class Demand:
    """For one train."""

    def __init__(self, site: Site, track: Track, kernel: vital.Track) -> None:
        self._site, self._track, self._kernel, self._plan = site, track, kernel, kernel.plan
        self._needed_s: float | None = None
        """When R2 or R3 last called for the warning, while that still holds it on."""
        self._spare: tuple[float, float] | None = None
        self._preempting = False
        self._first_s: float | None = None

    def need(self, now_s: float, train: Train, sensed: Mark | None, *, waivers: bool) -> Need:
        kernel, run = self._kernel, train.runs[0]
        self._first_s = now_s if self._first_s is None else self._first_s
        if train.leaving or (kernel.release.holds and train.holds(kernel.plan.road)):
            self._needed_s, self._spare, self._preempting = None, None, False
            return Need()
        mark = kernel.mark(now_s, run) if waivers and len(train.runs) == 1 else None
        reason = self._reason(now_s, train, mark) if mark else "is on the approach"
        if sensed and not train.near.measured and now_s - sensed.t_s < _SENSED_S:
            to_go_m = self._plan.seen_from(train.side, sensed.at_m * -train.side)
            reason = reason or self._due(Mark(to_go_m, sensed.speed_mps, sensed.t_s), now_s)
        if reason or mark is None:
            self._needed_s, self._spare = now_s, None
        elif self._needed_s is not None:
            if self._may_release(now_s, train) and now_s - self._needed_s > _QUIET_S:
                self._needed_s = None
            else:
                reason = "is still approaching"
        if reason or mark is None:
            return Need(f"train {train.id} {reason}", soon=True)
        motion = train.near.settled
        speed_mps = motion.estimate.v if motion else 0.0
        soon = speed_mps > STANDING_MPS and self._reason(now_s, train, mark, speed_mps * HOLD_S) is not None
        return Need(None, soon, self._preempts(now_s, train, mark))

    def _due(self, steady: Mark, now_s: float) -> str | None:
        target_s = self._site.warning.target_s
        due = steady.at_m + steady.speed_mps * (now_s - steady.t_s + self._plan.delay_s + target_s) >= 0
        return f"is due within {target_s:g} s" if due else None

    def _reason(self, now_s: float, train: Train, mark: Mark, nearer_m: float = 0.0) -> str | None:
        plan, steady = self._plan, mark
        could = self._kernel.spare_m(now_s, mark, train.side) <= nearer_m
        if motion := train.near.measured:
            at_m, speed_mps = plan.seen_from(train.side, motion.estimate.x * -train.side), motion.estimate.v
            allowed_mps = max(mark.speed_mps, speed_mps) if train.near.settled else mark.speed_mps
            steady = Mark(at_m, min(speed_mps + motion.speed_sigma_mps, allowed_mps), motion.at_s)
            if train.envelope:
                worst = Mark(at_m + SIGMAS * motion.sigma_m(now_s), max(mark.speed_mps, steady.speed_mps), motion.at_s)
                lapsed_s = now_s + LEASE_MS / 1000 + plan.delay_s + plan.minimum_s
                could |= train.envelope.run_on(worst, lapsed_s).at_m >= -nearer_m
        elif train.near.glimpsed and train.near.glimpsed[0] > now_s - _SENSED_S:
            at_s, at_m = train.near.glimpsed
            steady = min(mark, Mark(plan.seen_from(train.side, at_m * -train.side), mark.speed_mps, at_s))
        if could:
            return f"could arrive within {plan.minimum_s:g} s"
        return self._due(steady._replace(at_m=steady.at_m + nearer_m), now_s)

    def _may_release(self, now_s: float, train: Train) -> bool:
        """R8: it stands or retreats, on a proof that can go on being renewed, and with room to spare."""
        waiver = train.runs[0].waiver
        mark = waiver and waiver.mark(now_s, "ends", "back", "stands")
        if not (waiver and mark and (head := waiver.head.line) and self._can_renew(now_s, waiver, head)):
            self._spare = None
            return False
        # Judge by the mark that it has on average, lest a lucky spell of noise open the road.
        if waiver.head.draws_back:
            noisy_mps = max(mark.speed_mps, 0.0) + head.error_mps
        else:
            noisy_mps = max(mark.speed_mps, self._noisy_mps(waiver.head), self._noisy_mps(waiver.tail))
        now_m = self._kernel.spare_m(now_s, mark._replace(speed_mps=noisy_mps), train.side)
        at_s, spare_m = self._spare or (now_s, min(now_m, 0.0))
        self._spare = now_s, spare_m + (now_m - spare_m) * min((now_s - at_s) / _SMOOTHING_S, 1.0)
        return self._stands(train) and min(self._spare[1], now_m) > 0

    def _noisy_mps(self, end: End) -> float:
        """The speed that noise may soon give the mark of an end that stands. Its slip is noise, and will recur."""
        if (line := end.line) is None:
            return 0.0
        swing_mps = (line.error_mps + line.tilt_mps) * (1 + _RELEASE_SIGMAS / SIGMAS)
        slip_mps = min(max(fix.slip_mps for fix in end.fixes), WALKING_MPS)
        return swing_mps + slip_mps + self._plan.envelope.accel_mps2 * line.lag_s

    def _can_renew(self, now_s: float, waiver: Waiver, head: Line) -> bool:
        """It draws back, or both of its ends are measured, or the site accepts its standing head."""
        if waiver.head.draws_back:
            return not self._retreat_will_lapse(waiver.side, head)
        whole = waiver.whole and waiver.tail.line is not None and now_s - waiver.tail.line.t_s < _QUIET_S
        return whole or waiver.mark(now_s, "stands") is not None

    def _retreat_will_lapse(self, side: int, head: Line) -> bool:
        """A probe that the head draws back over takes the lead, and must prove the retreat afresh.

        The old mark lasts for `FLICKER_S`, in which a slow train does not go far enough for that.
        """
        if -head.speed_mps * FLICKER_S > _PROVES_RETREAT_M:
            return False
        reach_m = self._plan.envelope.run_on(Mark(0.0, -head.speed_mps, 0.0), HOLD_S - FLICKER_S).at_m
        behind_m = (head.at_m - self._plan.seen_from(side, probe.at_m) for probe in self._track.probes)
        return any(-AXLE_GAP_M < to_go_m < reach_m for to_go_m in behind_m)

    def _stands(self, train: Train) -> bool:
        motion = train.near.settled
        return motion is not None and motion.estimate.v + max(motion.speed_sigma_mps - STANDING_MPS, 0) < STANDING_MPS

    def _preempts(self, now_s: float, train: Train, mark: Mark) -> bool:
        """Whether the train, driven flat out, could need the warning within the lead time.

        A traffic controller latches a call, so none is made on the kernel's guess of line speed while a probe can
        do better, and none is taken back unless the train stands.
        """
        if self._site.preemption is None:
            return False
        allowed = self._plan.inward[train.side > 0]
        if mark.speed_mps >= allowed.speed_mps and not self._preempting:
            if not train.near.settled and self._first_s is not None and now_s < self._first_s + FIRST_SPEED_S:
                return False
            if motion := train.near.measured:
                at_m = self._plan.seen_from(train.side, motion.estimate.x * -train.side)
                speed_mps = min(max(motion.estimate.v, 0) + SIGMAS * motion.speed_sigma_mps, allowed.speed_mps)
                mark = Mark(at_m + SIGMAS * motion.sigma_m(now_s), speed_mps, now_s)
        later_s = now_s + self._site.preemption.lead_s + PREEMPT_MARGIN_S

        def could(at_s: float) -> bool:
            return (
                self._kernel.spare_m(at_s, mark, train.side) <= 0
                or self._due(allowed.run_on(mark, at_s), at_s) is not None
            )

        if could(later_s):
            self._preempting = True
        elif self._stands(train) and not could(later_s + PREEMPT_MARGIN_S):
            self._preempting = False
        return self._preempting
