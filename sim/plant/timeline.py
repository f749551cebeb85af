"""Which of a scenario's faults are at work, on what and when."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sim.plant.scenario import FaultKind, FaultPlan
from sim.plant.solver import Reals

Mask = NDArray[np.bool_]


def at_work(
    faults: Sequence[FaultPlan], kind: FaultKind, ids: Sequence[str], t_s: Reals
) -> Iterator[tuple[FaultPlan, int, Mask]]:
    """Each fault of this kind, with the index of a thing that has it and the moments at which it does."""
    for fault in faults:
        if fault.kind == kind and (when := (t_s >= fault.at_s) & (t_s < fault.at_s + fault.for_s)).any():
            for index, name in enumerate(ids):
                if name in fault.on or not fault.on:
                    yield fault, index, when
