"""What the kernel is told of a track, and how hard a train may be driven on it."""

from typing import NamedTuple


class Mark(NamedTuple):
    """No nearer than here and no faster than this, at this time. The road is at 0 m, and a train comes from below."""

    at_m: float
    speed_mps: float
    t_s: float


class Envelope(NamedTuple):
    speed_mps: float
    accel_mps2: float
    power_w_per_kg: float | None = None

    def accel_at(self, speed_mps: float) -> float:
        return min(self.accel_mps2, p / speed_mps) if (p := self.power_w_per_kg) and speed_mps > 0 else self.accel_mps2

    def run_on(self, mark: Mark, t_s: float) -> Mark:
        """Flat out from the mark (R2). A train that is going the other way may stop at once."""
        at_m, speed, left_s, power = mark.at_m, max(mark.speed_mps, 0.0), max(t_s - mark.t_s, 0.0), self.power_w_per_kg
        grip_ends_mps = min(self.speed_mps, power / self.accel_mps2) if power else self.speed_mps
        if speed < grip_ends_mps:
            spent_s = min(left_s, (grip_ends_mps - speed) / self.accel_mps2)
            at_m += (speed + self.accel_mps2 * spent_s / 2) * spent_s
            speed, left_s = speed + self.accel_mps2 * spent_s, left_s - spent_s
        if power and speed < self.speed_mps:
            spent_s = min(left_s, (self.speed_mps**2 - speed**2) / (2 * power))
            reached = (speed**2 + 2 * power * spent_s) ** 0.5
            at_m += (reached**3 - speed**3) / (3 * power)
            speed, left_s = reached, left_s - spent_s
        return Mark(at_m + speed * left_s, speed, max(t_s, mark.t_s))

    def worse(self, one: Mark, other: Mark) -> Mark:
        return Mark(*map(max, self.run_on(one, other.t_s), self.run_on(other, one.t_s)))


class Plan(NamedTuple):  # The site file's figures for one track. Sections are known by index, and sides as -1 and 1.
    bounds_m: tuple[float, ...]
    road_m: tuple[float, float]
    sides: tuple[int, ...]  # Of the road, by section; 0 if it overlaps the road.
    road: frozenset[int]  # Those sections.
    envelope: Envelope  # For a train that runs either way.
    inward: tuple[Envelope, Envelope]  # For one that runs towards the road, from the low side and from the high side.
    minimum_s: float
    backstop_s: float
    delay_s: float  # From a measurement until the lamps can be lit for it.
    drop_s: float
    pick_up_s: float
    zone_m: float  # How far outside its section an axle can hold a relay down.
    may_set_back: bool = False
    accept_standing_head: bool = False
    lost_s: float | None = None
    leaving_s: float | None = None
    release_m: tuple[float, float] | None = None  # Where the two sensors stand, if the site allows early release.
    switches: dict[int, list[tuple[float, float, bool]]] = {}  # By section: place, speed, and if it leads inwards.

    def gap_m(self, one: tuple[int, ...], other: tuple[int, ...]) -> float:
        """Between two stretches, each given by its first and last section."""
        return max(self.bounds_m[max(one[0], other[0])] - self.bounds_m[min(one[1], other[1]) + 1], 0.0)

    def outer(self, side: int) -> int:
        return 0 if side < 0 else len(self.sides) - 1

    def seen_from(self, side: int, at_m: float) -> float:
        """A position on the plan, as a mark on this side counts it."""
        return at_m - self.road_m[0] if side < 0 else self.road_m[1] - at_m

    def edges_m(self, side: int, section: int) -> tuple[float, float]:
        """Where a train from this side enters the section and leaves it, as marks count."""
        entry_m, exit_m = self.bounds_m[section : section + 2][::-side]
        return self.seen_from(side, entry_m), self.seen_from(side, exit_m)
