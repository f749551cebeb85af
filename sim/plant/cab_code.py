"""The cab-signal (ALSN) codes: when the 25 or 50 Hz current flows."""

import numpy as np
from numpy.typing import NDArray

# By cycle length and aspect: seconds of pulse and pause in turn.
PULSES_S = {
    1.6: {
        "green": (0.35, 0.12, 0.22, 0.12, 0.22, 0.57),
        "yellow": (0.38, 0.12, 0.38, 0.72),
        "red-yellow": (0.23, 0.57, 0.23, 0.57),
    },
    1.86: {
        "green": (0.35, 0.12, 0.24, 0.12, 0.24, 0.79),
        "yellow": (0.35, 0.12, 0.60, 0.79),
        "red-yellow": (0.30, 0.63, 0.30, 0.63),
    },
}


def flowing(code: str, cycle_s: float, t_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    if code == "steady":
        return np.ones(t_s.shape, dtype=bool)
    edges_s = np.cumsum(PULSES_S[cycle_s][code])
    return np.asarray(np.searchsorted(edges_s, t_s % cycle_s, side="right") % 2 == 0)
