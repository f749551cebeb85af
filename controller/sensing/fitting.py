"""One robust, iterated Kalman update of the calibration from a set of readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.circuit.layout import Complexes, Reals
from controller.circuit.network import Network, Shunt, Solution
from controller.sensing.belief import Belief, Prior

GATE = 22.0
"""Chi-squared on two degrees of freedom; an honest reading exceeds it once in 60,000."""
AT_PROBE_M = 1.0
"""How near to a probe the nearest axle of a passing train comes, in three readings running."""
_MODEL_FLOOR = 0.001
_SETTLED = 0.015
_MAX_PASSES = 8
# Position is left nearly free, and the shunt loosely held, so that the calibration cannot just confirm the tracker.
_FREE_M = 60.0
_FREE_OHM = 0.015
_OPEN_OHM = 0.15
"""By an open boundary, much of a train may be on line that the model does not hold."""


class Obstacle(NamedTuple):
    """One end of a train, as the calibration must allow for it."""

    shunt: Shunt
    sigma_m: float
    speed_mps: float
    known: bool = False
    """Its place does not come from the readings, so they must fit it."""


class Evidence(NamedTuple):
    channels: list[int]
    ohm: Complexes
    noise: Reals
    """As a share of the modulus."""
    age_s: Reals
    obstacles: Sequence[Obstacle]

    def without(self, channels: Sequence[int]) -> "Evidence":
        if not channels:
            return self
        keep = [row for row, channel in enumerate(self.channels) if channel not in channels]
        kept = [self.channels[row] for row in keep]
        return Evidence(kept, self.ohm[keep], self.noise[keep], self.age_s[keep], self.obstacles)


class Fit(NamedTuple):
    belief: Belief
    misfits: list[int]
    """Channels that the others contradict, worst first. They were left out."""
    cost: float
    solution: Solution
    about: Reals
    """Where the solution was taken."""
    near_trains: list[bool]
    """By channel: whether a train has much of a hand in its reading."""


def fit(network: Network, prior: Prior, before: Belief, evidence: Evidence, about: Reals | None = None) -> Fit:
    """`about` is where to linearise first, if not at the belief's mean."""
    shunts = [obstacle.shunt for obstacle in evidence.obstacles]
    rows, by_open_end = evidence.channels, [prior.is_by_open_end(shunt.at_m) for shunt in shunts]
    vector, index = before.mean if about is None else about, np.array(rows)
    for _ in range(_MAX_PASSES):
        solution = network.solve(vector, shunts)
        if not rows:
            return Fit(before, [], 0.0, solution, vector, _near_trains(solution).tolist())
        expected, per_parameter = solution.ohm[index], solution.per_parameter[index]
        slopes = _split(per_parameter)
        residual = evidence.ohm - expected
        error = _split(residual) + slopes @ (vector - before.mean)
        spread = slopes @ before.covariance
        noise = _noise(network, solution, evidence, index, residual, by_open_end)
        weights, misfits = _weigh(spread @ slopes.T + noise, error)
        updated = prior.limited(before.mean + (weights @ error) @ spread)
        moved = np.abs(per_parameter @ (updated - vector) / expected).max()
        solved_at, vector = vector, updated
        if moved < _SETTLED:
            break
    covariance = before.covariance - spread.T @ weights @ spread
    near_trains = _near_trains(solution)
    left = np.abs(residual / expected)
    # The hard limits, or a fit that never settled, can leave a reading unexplained that the gate let through.
    far = ((left > 0.1 + moved + 3 * evidence.noise) & ~near_trains[index]).nonzero()[0].tolist()
    misfits += [row for row in far if row not in misfits]
    cost = float(error @ weights @ error) + GATE * len(misfits)
    belief = Belief(vector, (covariance + covariance.T) * 0.5)
    return Fit(belief, [rows[row] for row in misfits], cost, solution, solved_at, near_trains.tolist())


def _split(values: Complexes) -> Reals:
    return np.concatenate((values.real, values.imag))


def _near_trains(solution: Solution) -> NDArray[np.bool_]:
    return np.asarray(np.abs(solution.per_shunt_ohm).sum(axis=1) > 0.2 * np.abs(solution.ohm))


def _noise(
    network: Network,
    solution: Solution,
    evidence: Evidence,
    rows: NDArray[np.intp],
    residual: Complexes,
    by_open_end: list[bool],
) -> Reals:
    """Covariance of all that the calibration does not model: instrument noise, and the trains."""
    modulus = np.abs(solution.ohm[rows])
    # Far from the answer the linear model is poor, so a large residual is believed less until it has shrunk.
    curvature = np.minimum(np.abs(residual), modulus) ** 2 / modulus * 0.3
    variance = (evidence.noise**2 + _MODEL_FLOOR**2) * modulus**2 + curvature**2
    if not evidence.obstacles:
        return np.diag(np.concatenate((variance, variance)))
    per_m, per_ohm, age_s = solution.per_shunt_m[rows], solution.per_shunt_ohm[rows], evidence.age_s[:, None]
    slack = np.array([*map(_slack, evidence.obstacles, by_open_end)]).T
    blur_m, speed_mps, blur_ohm, stale_ohm, free_m, free_ohm, band_ohm, ladder = slack
    blur_m, blur_ohm = blur_m + age_s * speed_mps, blur_ohm + (age_s > 0) * stale_ohm
    variance += (np.abs(per_m * blur_m) ** 2 + np.abs(per_ohm * blur_ohm) ** 2).sum(axis=1)
    both = per_ohm * band_ohm
    coded = both * network.layout.channel_coded[rows, None]
    tonal, reactive = both - coded, 1j * ladder
    ways = per_m * free_m, per_ohm * free_ohm, coded, tonal, coded * reactive, tonal * reactive
    free = _split(np.concatenate(ways, axis=1))
    return np.asarray(np.diag(np.concatenate((variance, variance))) + free @ free.T)


class _Slack(NamedTuple):
    """How loosely one end of a train is known."""

    blur_m: float
    """Each reading may see it so much apart from the others, and further by its age."""
    speed_mps: float
    blur_ohm: float
    stale_ohm: float
    free_m: float
    """All readings may see it so much apart from where it is taken to be."""
    free_ohm: float
    band_ohm: float
    """A ladder of axles has much the same resistance in both bands, and little reactance."""
    ladder: float


def _slack(obstacle: Obstacle, by_open_end: bool) -> _Slack:
    (_, _, ohm), sigma_m, speed_mps, known = obstacle
    # What is known to be right at a probe is one axle, and no ladder.
    ladder = 0.1 if known and sigma_m <= AT_PROBE_M else 1.0
    band_ohm = (_OPEN_OHM if by_open_end and not known else 0.005) + 0.4 * abs(ohm)
    free_m, free_ohm = sigma_m + _FREE_M * (not known), _FREE_OHM + 0.7 * abs(ohm)
    return _Slack(0.3 * sigma_m, speed_mps, (0.008 + 0.5 * ohm) * ladder, 0.3 * ohm, free_m, free_ohm, band_ohm, ladder)


def _weigh(covariance: Reals, error: Reals) -> tuple[Reals, list[int]]:
    """Invert the covariance, leaving out one by one each reading that the rest contradict."""
    weights = np.linalg.inv(covariance).astype(float, copy=False)
    count = len(error) // 2
    misfits: list[int] = []
    while len(misfits) < count:
        pull = weights @ error
        re, im = pull[:count], pull[count:]
        diagonal, cross = weights.diagonal(), weights.diagonal(count)
        determinant = diagonal[:count] * diagonal[count:] - cross**2
        determinant[misfits] = np.inf
        scores = (re**2 * diagonal[count:] - 2 * re * im * cross + im**2 * diagonal[:count]) / determinant
        worst = int(scores.argmax())
        if scores[worst] < GATE:
            break
        misfits.append(worst)
        for row in (worst, worst + count):
            weights = weights - np.outer(weights[row], weights[row] / weights[row, row])
            weights[row] = weights[:, row] = 0
    return weights, misfits
