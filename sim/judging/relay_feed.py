"""What the records say of the relays and of outages, for rivals that hear what our controller hears."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.site.model import Site, Track
from hardware.capture import Record
from hardware.frame import seal

SILENT_S = 1.0
# A unit that boots twice may send the same lines twice, so they are not remembered for long.
_RECENT_FRAMES = 20

Feed = list[tuple[float, frozenset[int] | None]]
"""Each change of one track: its dropped sections, or None for an outage."""


class Heard(NamedTuple):
    unit: str
    relays: str
    line: bytes


class NewFrames:
    """Damaged, foreign and repeated frames are no news. Decoding every reading would cost more than all the rest."""

    def __init__(self, site: Site) -> None:
        self._wired = {unit.id: len(unit.relays) for unit in site.units}
        self._recent: deque[bytes] = deque(maxlen=_RECENT_FRAMES * len(site.units))

    def take(self, record: Record) -> Heard | None:
        line = record.data[max(record.data.rfind(b"$"), 0) :]
        if record.event or line in self._recent or seal(line[1:-9]) != line:
            return None
        fields = [field.decode(errors="replace") for field in line[1:-9].split(b",", 5)[:5]]
        if len(fields) < 5 or self._wired.get(fields[1]) != len(fields[4]):
            return None
        self._recent.append(line)
        return Heard(fields[1], fields[4], line)


def relay_feeds(site: Site, records: Sequence[Record], until_s: float) -> dict[str, Feed]:
    """By track."""
    feeds: dict[str, Feed] = {track.id: [] for track in site.tracks}
    for t_s, dropped in _news(site, records, until_s):
        for track in site.tracks:
            feed, down = feeds[track.id], None if dropped is None else _numbered(track, dropped)
            if not feed or feed[-1][1] != down:
                feed.append((t_s, down))
    return feeds


def _numbered(track: Track, dropped: set[str]) -> frozenset[int]:
    return frozenset(k for k, section in enumerate(track.sections) if section.id in dropped)


def _news(site: Site, records: Sequence[Record], until_s: float) -> Iterator[tuple[float, set[str] | None]]:
    """A service that is down records nothing, so that outage begins as a silence does, and as the lease runs out."""
    frames, wired = NewFrames(site), {unit.id: unit.relays for unit in site.units}
    heard_s: dict[str, float] = {}
    relays: dict[str, str] = {}
    if records:
        yield records[0].t_s, None
    for record in [*records, Record(until_s, b"")]:
        for unit, at_s in sorted(heard_s.items(), key=lambda item: item[1]):
            if record.t_s >= at_s + SILENT_S:
                del heard_s[unit]
                yield at_s + SILENT_S, None
        if _starts_a_run(record):
            heard_s.clear()
            yield record.t_s, None
        elif heard := frames.take(record):
            changed = heard.unit not in heard_s or relays[heard.unit] != heard.relays
            heard_s[heard.unit], relays[heard.unit] = record.t_s, heard.relays
            if changed and len(heard_s) == len(wired):
                pairs = (pair for unit, names in wired.items() for pair in zip(names, relays[unit], strict=True))
                yield record.t_s, {name for name, state in pairs if state != "1"}


def _starts_a_run(record: Record) -> bool:
    try:
        return record.event and json.loads(record.data)["kind"] == "started"
    except (ValueError, KeyError, TypeError):
        return False
