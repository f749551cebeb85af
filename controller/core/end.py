"""One end of a train: a limit that it cannot have passed, and perhaps a measured motion.

An end works in its own coordinate, `facing` x position, so that forward is always positive.
"""

import math

from controller.circuit.network import Shunt
from controller.core.envelope import Envelope, Mark
from controller.core.floor import Floor
from controller.core.motion import SIGMAS, STANDING_MPS, VAGUE_M, Motion
from controller.sensing.inversion import FIRST_SHUNT_OHM, Fix

_CONFIRMING_FIXES = 3
_FLOOR_FIXES = 20
_SETTLED_SIGMA_MPS = 1.5
_WANDER_MPS = 0.08
# A false end moves no further than from one axle to the next.
_AXLE_GAP_M = 25.0
# How far the first axles may have run onto dirt before that showed, and how much speed it may have concealed.
_UNNOTICED_M = 30.0
_UNNOTICED_MPS = 2.0
_DOUBT_SIGMAS = 1.0
_DOUBT_S = 4.0
_LASTING_DOUBT_S = 2.5
_UNSEEN_S = 1.5
_RELAYS_SETTLE_S = 3.0


class End:
    def __init__(self, facing: int, limit: Mark) -> None:
        self.facing = facing
        self.limit = limit
        self.motion: Motion | None = None
        """Set from the first fix, before it is believed."""
        self.measured: Motion | None = None
        """The same, once several fixes agree."""
        self.coded_ohm = self.tonal_ohm = FIRST_SHUNT_OHM
        self.lead_probe: int | None = None
        self.misses = 0
        self.searched_s = -math.inf
        self.rearmost_m = math.inf
        """The least forward position measured by the present lead probe."""
        self.hidden = False
        """What is measured may not be the outermost axle, so the limit runs on (R6)."""
        self.last_seen: Mark | None = None
        """The limit that the latest believed fix gave."""
        self.advancing = False
        """When it was last believed, it was running forward."""
        self._floor: Floor | None = None
        self._short_fixes = self._lagging_fixes = 0
        self._first_doubted_s = self._doubted_s = self._hidden_s = -math.inf
        self._origin_m = 0.0
        """The latest fix or, while it is doubted, the first."""

    @property
    def settled(self) -> Motion | None:
        """The motion, once its speed is known too."""
        motion = self.measured
        return motion if motion and motion.estimate.vv < _SETTLED_SIGMA_MPS**2 else None

    def reach(self, t_s: float, envelope: Envelope) -> Mark:
        """The limit, run on flat out (R6)."""
        return envelope.reach(self.limit, t_s)

    def shunt(self, forward_m: float) -> Shunt:
        return Shunt(forward_m * self.facing, self.coded_ohm, self.tonal_ohm)

    def acquire(self, t_s: float, fix: Fix, envelope: Envelope) -> None:
        self._origin_m = fix.shunt.at_m * self.facing
        self.motion = Motion(t_s, self._origin_m, fix.scatter_m, fix.bias_m, envelope.speed_mps)
        _, self.coded_ohm, self.tonal_ohm = fix.shunt
        self.misses = 0

    def follow(self, t_s: float, motion: Motion, fix: Fix, envelope: Envelope) -> None:
        since_s = t_s - motion.at_s
        motion.update(t_s, fix.shunt.at_m * self.facing, fix.scatter_m, fix.bias_m, envelope)
        estimate = motion.estimate
        if not math.isfinite(estimate.x + estimate.v + estimate.xx + sum(motion.furthest())):
            raise FloatingPointError("the motion is not finite")
        self.coded_ohm += (fix.shunt.coded_ohm - self.coded_ohm) * 0.2
        self.tonal_ohm += (fix.shunt.tonal_ohm - self.tonal_ohm) * 0.2
        self.misses = 0
        self._examine(t_s, motion, fix, envelope)
        if self.motion is None or motion.fixes < _CONFIRMING_FIXES:
            return
        self.measured = motion
        forward_m, speed_mps = motion.furthest()
        speed_mps = min(speed_mps, envelope.speed_mps)
        if self.settled:
            speed_mps = max(speed_mps, estimate.v + motion.speed_sigma_mps)
            # The calibration wanders under a standing train, and that must not add up to a movement.
            self.rearmost_m = min(self.rearmost_m + _WANDER_MPS * since_s, estimate.x)
        if self.doubted(t_s):
            self._extend(t_s, Mark(forward_m, speed_mps, t_s), envelope)
            return
        self.limit = self.last_seen = Mark(forward_m, speed_mps, t_s)
        if self.settled and motion.fixes > _FLOOR_FIXES:
            self.advancing = estimate.v - motion.speed_sigma_mps > 2 * STANDING_MPS
            floor = Floor.of(motion, self.limit, self.lead_probe)
            if not (self._floor and self._floor.outlasts(floor)):
                self._floor = floor

    def doubted(self, t_s: float) -> bool:
        """While it is, nothing draws the limit back."""
        return self.hidden or self._short_fixes > 0 or t_s - self._doubted_s < _DOUBT_S

    def _examine(self, t_s: float, motion: Motion, fix: Fix, envelope: Envelope) -> None:
        """Is the fix of the true end? Slight evidence against that raises a doubt, and strong evidence hides it."""
        forward_m, floor, seen = fix.shunt.at_m * self.facing, self._floor, self.last_seen
        if not self.doubted(t_s):
            self._origin_m = forward_m
        elif abs(forward_m - self._origin_m) > _AXLE_GAP_M + SIGMAS * fix.sigma_m:
            if self.advancing and forward_m < self._origin_m:
                # Axles that have passed a probe read as their mirror image, drawing back from it.
                self.hide(t_s, seen or self.limit, envelope)
                self.lose()
            else:
                self.vouch()
            return
        if self.hidden:
            return
        if floor:
            self._hold_to_floor(t_s, floor, motion, fix, envelope)
        if seen and not self.measured and t_s - seen.at_s > _UNSEEN_S:
            moved = fix.bias_m < VAGUE_M and abs(forward_m - seen.forward_m) > VAGUE_M + SIGMAS * fix.sigma_m
            if self.advancing or moved:
                # It may have run onto dirt, or past the probe, while nobody saw it.
                self.hide(t_s, seen, envelope)

    def _hold_to_floor(self, t_s: float, floor: Floor, motion: Motion, fix: Fix, envelope: Envelope) -> None:
        forward_m = fix.shunt.at_m * self.facing
        lagging = floor.refutes(t_s, forward_m, fix, self.lead_probe, envelope, _DOUBT_SIGMAS)
        short = lagging and floor.refutes(t_s, forward_m, fix, self.lead_probe, envelope, SIGMAS)
        self._lagging_fixes = self._lagging_fixes + 1 if lagging else 0
        self._short_fixes = self._short_fixes + 1 if short else 0
        if self._short_fixes >= _CONFIRMING_FIXES:
            self.hide(t_s, floor.limit, envelope)
        elif floor.running and self._lagging_fixes > 1:
            self.doubt(t_s, floor.limit, envelope)
        elif self._doubted_s > floor.mark.at_s and not self.doubted(t_s):
            # The doubt has run its time. A true end would have gone on, or braked; a false one stands.
            self._doubted_s = -math.inf
            furthest_m = motion.estimate.x + SIGMAS * motion.scatter_m(t_s) + fix.bias_m
            if motion.estimate.v < 2 * STANDING_MPS and furthest_m < floor.due_m(t_s):
                self.hide(t_s, floor.limit, envelope)

    def doubt(self, t_s: float, believed: Mark, envelope: Envelope) -> None:
        """It runs on from `believed` until it is measured travelling, or for a few seconds. Lasting doubt hides it."""
        if t_s - self._doubted_s > _DOUBT_S:
            self._first_doubted_s = t_s
        self._doubted_s = t_s
        if t_s - self._first_doubted_s > _LASTING_DOUBT_S:
            self.hide(t_s, believed, envelope)
        else:
            self._extend(t_s, believed, envelope)

    def hide(self, t_s: float, believed: Mark, envelope: Envelope) -> None:
        """It runs on from `believed` until it is measured travelling, as no false end can, or is vouched for."""
        if not self.hidden:
            self.hidden, self._hidden_s = True, t_s
        forward_m, speed_mps, at_s = believed
        speed_mps = max(min(speed_mps + _UNNOTICED_MPS, envelope.speed_mps), speed_mps)
        self._extend(t_s, Mark(forward_m + _UNNOTICED_M, speed_mps, at_s), envelope)

    def vouch(self) -> None:
        """What is measured is the true end."""
        self.hidden, self._doubted_s, self._floor, self.last_seen = False, -math.inf, None, None
        self._short_fixes = self._lagging_fixes = 0

    def _extend(self, t_s: float, mark: Mark, envelope: Envelope) -> None:
        own, other = self.reach(t_s, envelope), envelope.reach(mark, t_s)
        self.limit = Mark(max(own.forward_m, other.forward_m), max(own.speed_mps, other.speed_mps), own.at_s)

    def changed_section(self, t_s: float) -> None:
        """Relays show it travelling, unless they are only catching up with what hid it. Good fixes know better."""
        vague = self.measured is None or self.measured.bias_m > VAGUE_M
        if self.hidden and vague and t_s - self._hidden_s > _RELAYS_SETTLE_S:
            self.vouch()

    def has_reached(self, t_s: float, mark: Mark, envelope: Envelope) -> None:
        """A relay has shown it at least this far on."""
        floor = Floor(mark, self.limit)
        if not self._floor or floor.least_m(t_s, envelope, SIGMAS) > self._floor.least_m(t_s, envelope, SIGMAS):
            self._floor = floor

    def cap(self, t_s: float, cap_m: float, envelope: Envelope, *, certain: bool) -> None:
        """Relays show it no further on than this. Unless that is `certain`, they may have lost its shunt."""
        if self.doubted(t_s):
            return
        if self._floor and not certain and cap_m < self._floor.least_m(t_s, envelope, SIGMAS):
            self.hide(t_s, self._floor.limit, envelope)
            return
        reach = self.reach(t_s, envelope)
        self.limit = reach._replace(forward_m=min(reach.forward_m, cap_m))

    def lose(self) -> None:
        self.motion = self.measured = self.lead_probe = None
        self.rearmost_m = math.inf
        self._short_fixes = self._lagging_fixes = 0
