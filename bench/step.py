"""The longest step of the core, from a cold start, calibration included."""

import gc
import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from bench._traffic import SITE
from controller.core.crossing import Crossing
from hardware.capture import Record
from hardware.frame import decode
from sim.campaign.cases import random_scenario
from sim.plant.world import World

LIMIT_MS = 50.0
_KINDS = ("steady", "hard_track", "manoeuvres", "faults")
_SEEDS = range(3)


def timed_ms(step: Callable[[float, bytes], object], records: Sequence[Record]) -> NDArray[np.float64]:
    """For each step, the time that passed and the processor time that it used."""
    # As the service does: what exists at the start is never searched for garbage.
    gc.collect()
    gc.freeze()
    times_s = []
    for record in records:
        began_s, used_s = time.perf_counter(), time.thread_time()
        step(record.t_s, record.data)
        times_s.append((time.perf_counter() - began_s, time.thread_time() - used_s))
    gc.unfreeze()
    return np.asarray(np.array(times_s) * 1000)


def _records(kind: str, seed: int) -> list[Record]:
    return [Record(sent.t_s, sent.line) for sent in World(SITE, random_scenario(SITE, kind, seed)).lines()]


def _row(name: str, times_ms: NDArray[np.float64]) -> None:
    figures_ms = [*np.percentile(times_ms[:, 0], [50, 99, 100]), times_ms[:, 1].max()]
    print(f"{name:20}" + "".join(f"{ms:10.2f} ms" for ms in figures_ms) + f"{len(times_ms):8}")


def main() -> bool:
    print(f"{'Time for one frame':20}{'median':>13}{'99th':>13}{'longest':>13}{'most CPU':>13}{'frames':>8}")
    longest_ms = 0.0
    for kind in _KINDS:
        times_ms = np.vstack([timed_ms(Crossing(SITE, 0.0).step, _records(kind, seed)) for seed in _SEEDS])
        _row(f"step, {kind}", times_ms)
        longest_ms = max(longest_ms, float(times_ms[:, 0].max()))
    _row("decoding alone", timed_ms(lambda _, line: decode(line), _records("steady", 0)))
    print(f"Longest step: {longest_ms:.1f} ms (limit {LIMIT_MS:g} ms)")
    return longest_ms < LIMIT_MS
