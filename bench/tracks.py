"""Step time and the core's memory from one track to ten, each with a unit of its own and a train on it."""

import tracemalloc
from collections.abc import Sequence

import numpy as np

from bench._traffic import SITE, passage
from bench.step import timed_ms
from controller.core.crossing import Crossing
from controller.site.model import Site
from hardware.capture import Record
from hardware.frame import decode, encode

_COUNTS = (1, 2, 5, 10)
_TIMED_S = 90.0
# Tracing makes the core several times slower. By this time it has calibrated and is following the trains.
_TRACED_S = 30.0
_NOISE = 1.05


def _site(count: int) -> Site:
    def renamed(item: dict[str, object], copy: int) -> dict[str, object]:
        return item | {"id": f"{item['id']}-{copy}"}

    site = SITE.model_dump()
    track, unit = site["tracks"][0], site["units"][0]
    site["tracks"] = [
        renamed(track, copy) | {key: [renamed(item, copy) for item in track[key]] for key in ("sections", "probes")}
        for copy in range(count)
    ]
    site["units"] = [
        renamed(unit, copy) | {"relays": [f"{name}-{copy}" for name in unit["relays"]]} for copy in range(count)
    ]
    return Site.model_validate(site)


def _records(cycle: Sequence[Record], count: int) -> list[Record]:
    records = []
    for record in cycle:
        frame = decode(record.data)
        for copy in range(count):
            readings = [reading._replace(probe=f"{reading.probe}-{copy}") for reading in frame.readings]
            records.append(Record(record.t_s, encode(frame._replace(unit=f"{frame.unit}-{copy}", readings=readings))))
    return records


def _peak_mb(site: Site, records: Sequence[Record]) -> float:
    tracemalloc.start()
    crossing = Crossing(site, 0.0)
    for record in records:
        if record.t_s < _TRACED_S:
            crossing.step(record.t_s, record.data)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def main() -> bool:
    cycle = [record for record in passage() if record.t_s < _TIMED_S]
    print(f"{'tracks':>6}{'mean step':>12}{'growth':>8}{'longest':>11}{'of a core':>11}{'memory':>11}{'growth':>8}")
    rows: list[tuple[float, float]] = []
    met = True
    for count in _COUNTS:
        site, records = _site(count), _records(cycle, count)
        crossing = Crossing(site, 0.0)
        times_ms = timed_ms(crossing.step, records)[:, 1]
        rows.append((float(np.mean(times_ms)), _peak_mb(site, records)))
        slower, larger = np.divide(rows[-1], rows[0])
        print(
            f"{count:6}{rows[-1][0]:9.2f} ms{slower:7.1f}x{max(times_ms):8.1f} ms"
            f"{sum(times_ms) / 1000 / _TIMED_S:11.1%}{rows[-1][1]:8.2f} MB{larger:7.1f}x"
        )
        met &= max(slower, larger) <= count * _NOISE and crossing.intake.counts["good"] == len(records)
    print("Times are processor time for one unit's frame. Limit: neither growth exceeds the number of tracks")
    return bool(met)
