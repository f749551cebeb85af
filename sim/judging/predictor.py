"""A predictor's rule on real readings: distance ÷ speed, from the positions and speeds that our probes gave."""

import numpy as np

from controller.site.model import Site
from sim.judging.scoring import Observer
from sim.judging.yardsticks import bridged, held
from sim.plant.solver import Reals
from sim.plant.timeline import Mask

# A predictor that cannot measure a train warns for it, but is given this long to find it.
_FINDING_S = 10.0


def predictor(site: Site, seen: Observer, t_s: Reals, road_occupied: Mask) -> Mask:
    """R3, R4 and R8, without R2 and with no margin for error."""
    reported_s = np.array([at_s for at_s, _ in seen.reports])
    rows = np.zeros((len(reported_s) + 1, 3))
    first_s: dict[int, float] = {}
    for row, (at_s, trains) in zip(rows[1:], seen.reports, strict=True):
        for train in (train for train in trains if train["state"] in ("approaching", "crossing", "lost")):
            if train["head_m"] is None or train["speed_mps"] is None:
                due, closing_mps = at_s - first_s.setdefault(train["id"], at_s) > _FINDING_S, 1.0
            else:
                due = train["eta_s"] is not None and train["eta_s"] <= site.warning.target_s
                closing_mps = 1.0 if train["eta_s"] is not None or train["state"] == "crossing" else 0.0
            row[:] = max(row[0], due), max(row[1], closing_mps), 1
    due_now, closing, coming = rows[reported_s.searchsorted(t_s, side="right")].T
    return bridged(road_occupied | held(due_now > 0, closing, coming > 0))
