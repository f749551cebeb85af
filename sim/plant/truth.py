"""Where the trains really were."""

import csv
import gzip
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sim.plant.solver import Reals

STEP_S = 0.1


class Truth(NamedTuple):
    """One train. The head is the same axle throughout; speed is signed along the position axis."""

    track: str
    t_s: Reals
    head_m: Reals
    tail_m: Reals
    speed_mps: Reals

    def extent_m(self) -> tuple[Reals, Reals]:
        return np.minimum(self.head_m, self.tail_m), np.maximum(self.head_m, self.tail_m)

    def at(self, t_s: Reals) -> "Truth":
        head_m, tail_m, speed_mps = (np.interp(t_s, self.t_s, values) for values in self[2:])
        return Truth(self.track, t_s, head_m, tail_m, speed_mps)


def read_truth(path: Path) -> list[Truth]:
    rows: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            rows[row["train"], row["track"]].append([float(row[key]) for key in Truth._fields[1:]])
    return [Truth(track, *np.array(values).T) for (_, track), values in rows.items()]


def write_truth(path: Path, truths: Sequence[Truth]) -> None:
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["t_s", "train", "track", "head_m", "tail_m", "speed_mps"])
        for number, truth in enumerate(truths, start=1):
            for t_s, *values in zip(*truth[1:], strict=True):
                writer.writerow([f"{t_s:.1f}", number, truth.track, *(f"{value:.2f}" for value in values)])
