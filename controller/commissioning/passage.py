"""Finding swapped relays and probes from the order in which they saw one train."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.commissioning.findings import Finding, listed, ok, problem
from controller.commissioning.history import Timed, by_probe
from controller.commissioning.order import Leeway, Order, best_order
from controller.commissioning.spans import Span, probe_spans, relay_spans
from controller.site.model import Site, Track
from controller.site.rules import SILENCE_S

Spans = Mapping[str, list[Span]]

_JITTER_S = 0.1
_CURES = {
    "relay": "exchange their wires, or their places in the unit's relays",
    "probe": "exchange their cables, or their ids in the unit",
}


class _Row(NamedTuple):
    """The relays, or the probes, of the track that the train took, from low to high."""

    kind: str
    places: dict[str, tuple[float, float]]
    """Of those that saw the train, or that have a stand-in."""
    inputs: list[str]
    """For each of those, itself, or one of another track that saw the train in its stead."""
    blind: list[str]
    orders: dict[int, Order]
    """By direction."""

    def swaps(self, direction: int) -> int:
        return self.orders[direction].swaps + self.orders[direction].contradictions


def passage_findings(site: Site, frames: list[Timed]) -> dict[str, list[Finding]]:
    """By track, for each track that one train ran through."""
    relays = relay_spans(site, frames)
    used = [t for t in site.tracks if sum(bool(relays.get(s.id)) for s in t.sections) > len(t.sections) / 2]
    through = [track for track in used if _ran_through(track, relays)]
    if not through or _interrupted(frames):
        return {}
    probes = probe_spans(site, [probe for track in site.tracks for probe in track.probes], by_probe(frames))
    idle = [track for track in site.tracks if track not in used]
    timing = site.relays
    relay_leeway = Leeway(timing.extra_shunt_m, timing.drop_s + _JITTER_S, timing.pick_up_s + _JITTER_S, True)
    found = {}
    for track in through:
        sections = {section.id: (section.from_m, section.to_m) for section in track.sections}
        points = {probe.id: (probe.at_m, probe.at_m) for probe in track.probes}
        rows = (
            _row("relay", sections, relays, [s.id for t in idle for s in t.sections], relay_leeway),
            _row("probe", points, probes, [p.id for t in idle for p in t.probes], Leeway(0, 0, 0, False)),
        )
        found[track.id] = list(_judged(track, rows, relays, probes))
    return found


def _interrupted(frames: list[Timed]) -> bool:
    """While a unit is silent, a train may pass its relays and probes unseen."""
    heard_s: dict[str, float] = {}
    for t_s, frame in frames:
        if t_s - heard_s.get(frame.unit, t_s) > 2 * SILENCE_S:
            return True
        heard_s[frame.unit] = t_s
    return False


def _ran_through(track: Track, relays: Spans) -> bool:
    """Not if a second train came, or the train turned back: then the first relay to drop is the last to pick up."""
    runs = [relays[section.id] for section in track.sections if relays.get(section.id)]
    if any(len(spans) > 1 for spans in runs):
        return False
    first = min((spans[0] for spans in runs), key=lambda span: (span.came_by_s, span.left_after_s))
    return len(runs) == 1 or any(spans[0].left_after_s > first.left_after_s for spans in runs)


def _row(kind: str, places: dict[str, tuple[float, float]], spans: Spans, others: list[str], leeway: Leeway) -> _Row:
    blind = [name for name in places if spans.get(name) == []]
    strays = [name for name in others if spans.get(name)]
    stand_ins = dict(zip(blind, strays, strict=True)) if len(strays) == len(blind) else {}
    places = {name: place for name, place in places.items() if spans.get(name) or name in stand_ins}
    inputs = [stand_ins.get(name, name) for name in places]
    seen = [spans[name][0] for name in inputs]
    orders = {direction: best_order(list(places.values()), seen, direction, leeway) for direction in (1, -1)}
    return _Row(kind, places, inputs, [name for name in blind if name not in stand_ins], orders)


def _judged(track: Track, rows: tuple[_Row, _Row], relays: Spans, probes: Spans) -> Iterator[Finding]:
    swaps = {direction: sum(row.swaps(direction) for row in rows) for direction in (1, -1)}
    direction = min(swaps, key=lambda way: (swaps[way], rows[0].swaps(way)))
    each_in_order = all(not row.swaps(1) or not row.swaps(-1) for row in rows)
    if each_in_order and (swaps[direction] > 1 or swaps[1] == swaps[-1] == 1):
        yield _opposed(track, rows)
        return
    found = [finding for row in rows for finding in _misplaced(track, row, row.orders[direction])]
    found += _blind(track, rows, relays, probes)
    text = f"track {track.id}: a train ran towards {'higher' if direction > 0 else 'lower'} positions, and "
    text += f"{len(rows[0].inputs)} relays and {len(rows[1].inputs)} probes saw it in the right order"
    yield from found or [ok("passage", [track.id], text)]


def _opposed(track: Track, rows: tuple[_Row, _Row]) -> Finding:
    relays, probes = (list(row.places) for row in rows)
    way = "from" if rows[0].swaps(1) == 0 else "towards"
    text = f"track {track.id}: the relays show a train running {way} {relays[0]}, and the probes show the opposite. "
    text += f"If it did, probes {probes[0]} to {probes[-1]} are in reverse order; "
    text += f"if not, relays {relays[0]} to {relays[-1]} are; turn that list round"
    return problem("order-reversed", [relays[0], relays[-1], probes[0], probes[-1]], text)


def _misplaced(track: Track, row: _Row, order: Order) -> Iterator[Finding]:
    kind = row.kind
    read_as = {name: row.inputs[index] for name, index in zip(row.places, order.seen_by, strict=True)}
    wrong = {name: other for name, other in read_as.items() if name != other}
    if order.contradictions:
        text = f"track {track.id}: its {kind}s saw the train in an order that no swap explains; check each one's wiring"
        yield problem(f"{kind}s-out-of-order", [track.id], text)
        return
    for name, other in list(wrong.items()):
        if name in wrong and (other not in read_as or wrong.get(other) == name):
            del wrong[name]
            wrong.pop(other, None)
            text = f"{kind}s {name} and {other} are swapped: {other} saw the train when {name} should have"
            yield problem(f"{kind}s-swapped", [name, other], f"{text}; {_CURES[kind]}")
    if wrong:
        moves = listed((f"{name} is read as {other}" for name, other in wrong.items()), most=len(wrong))
        yield problem(f"{kind}s-out-of-order", wrong, f"{kind}s are out of order: {moves}; correct the wiring")


def _blind(track: Track, rows: tuple[_Row, _Row], relays: Spans, probes: Spans) -> Iterator[Finding]:
    """Those that the train certainly passed, and that did not see it."""
    held = {place: relays[name][0] for name, place in rows[0].places.items() if relays[name]}
    passed_m = [at_m for place, span in held.items() if span.whole for at_m in place]
    passed_m += [probe.at_m for probe in track.probes if probes.get(probe.id)]
    for section in track.sections:
        if section.id in rows[0].blind and passed_m and min(passed_m) <= section.from_m < section.to_m <= max(passed_m):
            text = f"relay {section.id} stayed up under the train; look for a jumper, or a wire on the wrong contact"
            yield problem("relay-stuck-up", [section.id], text)
    for probe in track.probes:
        if probe.id in rows[1].blind and _shunted_past(track, probe.at_m, relays):
            text = f"probe {probe.id} did not see the train pass; check that it is connected to track {track.id}"
            yield problem("probe-blind", [probe.id], text)


def _shunted_past(track: Track, at_m: float, relays: Spans) -> bool:
    """Where one relay was up again before the next dropped, the train was not shunting."""
    beside = [relays.get(section.id) for section in track.sections if section.from_m <= at_m <= section.to_m]
    spans = [runs[0] for runs in beside if runs and runs[0].whole]
    came_s = [span.came_after_s for span in spans if span.came_after_s is not None]
    left_s = [span.left_by_s for span in spans if span.left_by_s is not None]
    return len(spans) == len(beside) and max(came_s) < min(left_s)
