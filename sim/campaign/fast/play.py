"""One story, played to the kernel and judged."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.site.model import Site
from controller.vital.proof import Fix
from sim.campaign.fast.bounds import Bounds, Problem
from sim.campaign.fast.cabinet import Cabinet
from sim.campaign.fast.entries import Entries, entered_on_trust
from sim.campaign.fast.fixes import HonestProbes, Seen, cross_checks
from sim.campaign.fast.lies import Liar
from sim.campaign.fast.scene import Scene, sets_of
from sim.judging.promises import Arrival, RelayWarning, arrivals
from sim.judging.spells import closed_s, sampled
from sim.plant.scenario import Scenario
from sim.plant.timeline import on_dirt
from sim.plant.truth import STEP_S

RULES = ("R11", "R12", "nearer", "faster", "crash")
_MOST_STRIDE = 8
"""Frames between scans, which must not pass for an outage."""
_WAIVED_S = 5.0
"""Longer than entering by the boundary alone keeps the road open, on a usual site."""
_SETTLED_S = 10.0

Watcher = Callable[[Scene, int, Cabinet, list[Fix]], None]
"""Is shown each step: the frame, and the fixes given in it."""


class Played(NamedTuple):
    counts: Counter[str]
    problems: list[Problem]
    """The first of each rule."""
    arrivals: list[Arrival]


def play(site: Site, scenario: Scenario, watcher: Watcher | None = None) -> Played:
    scene = Scene(site, scenario)
    cabinet = Cabinet(scene)
    try:
        bounds = _drive(scene, cabinet, watcher)
    except Exception as error:  # noqa: BLE001 - A crash is a finding, and must not cost the other stories.
        return Played(Counter(stories=1), [Problem("crash", cabinet.track.read_s, f"{error!r:.200}")], [])
    track = scene.track
    alone, backstops_s = site.model_copy(update={"tracks": [track]}), {track.id: cabinet.track.plan.backstop_s}
    found = list(arrivals(alone, scene.truths, cabinet.warning, {track.id: cabinet.feed}, backstops_s, scene.t_s))
    counts = Counter(stories=1, passages=len(found), hostile_stories=int(bool(scenario.lies)))
    problems = dict(bounds.problems) if bounds else {}
    for arrival in found:
        owed_s = {rule: owed_s for rule, owed_s in arrival.owed_s.items() if rule == "R12" or not scenario.lies}
        if "R11" in owed_s and "R11" in arrival.breaches() and _excepted(scene, arrival, cabinet):
            counts["excepted"] += 1
            del owed_s["R11"]
        broken = [rule for rule in arrival.breaches() if rule in owed_s]
        counts.update([f"{rule}_judged" for rule in owed_s] + [f"{rule}_breaches" for rule in broken])
        counts["short_warnings"] += not (broken or scenario.lies) and arrival.warning_s < site.warning.minimum_s
        for rule in broken:
            text = f"train {arrival.train} got {arrival.warning_s:.2f} s, and was owed {owed_s[rule]:.2f}"
            problems.setdefault(rule, Problem(rule, arrival.t_s, text))
    if bounds:
        counts.update(_progress(scene, cabinet), mark_checks=bounds.checks)
    return Played(counts, [problems[rule] for rule in RULES if rule in problems], found)


def _excepted(scene: Scene, arrival: Arrival, cabinet: Cabinet) -> bool:
    """R11's own exceptions: a risk that the site accepts, or the rival being closed for another train."""
    site, own = scene.site, arrival.train - 1
    if own in entered_on_trust(scene) or _rival_fails_alone(scene, arrival):
        return True
    owed_s = scene.t_s[scene.t_s >= arrival.t_s - site.warning.minimum_s]
    # An axle that has just come out of the dirt has not yet dropped its relay.
    ago_s = owed_s[sampled(cabinet.warning, owed_s).argmin()] - scene.t_s
    frames = np.flatnonzero((ago_s >= 0) & (ago_s <= site.relays.drop_s + site.timers.link_s + STEP_S))
    ends_m = np.column_stack(scene.truths[own].at(scene.t_s[frames]).extent_m())
    hidden = on_dirt(scene.scenario.faults, scene.track.id, scene.t_s[frames], ends_m).all(axis=1)
    hidden &= ~scene.shunts[own][frames].any(axis=1)
    return any(shunts[frames[hidden]].any() for shunts in scene.shunts)


def _rival_fails_alone(scene: Scene, arrival: Arrival) -> bool:
    """Without the other trains, the relay crossing would not have given this one its warning either."""
    own = scene.scenario.trains[arrival.train - 1]
    if len(scene.trains) < 2 or not (own.consist or own.vehicles):
        return False  # A consist that is left to chance would be drawn anew.
    alone = play(scene.site, scene.scenario.model_copy(update={"trains": [own]}))
    same = [one for one in alone.arrivals if abs(one.t_s - arrival.t_s) < STEP_S]
    return any(one.relay_crossing_s < scene.site.warning.minimum_s for one in same)


def _drive(scene: Scene, cabinet: Cabinet, watcher: Watcher | None) -> Bounds | None:
    """The kernel gets each frame that has fixes, in which a relay changes, or that borders on an outage."""
    count, link_s = len(scene.t_s), scene.site.timers.link_s
    stride = min(max(round(1 / (scene.scenario.conditions.scan_hz * STEP_S)), 1), _MOST_STRIDE)
    wanted = np.arange(count) % stride == 0
    wanted[1:] |= (scene.down[1:] != scene.down[:-1]).any(axis=1) | ~scene.heard[:-1]
    wanted[:-1] |= ~scene.heard[1:]
    frames = np.flatnonzero(wanted & scene.heard).tolist()
    times_s = [*scene.t_s[frames].tolist(), count * STEP_S]
    probes, downs = HonestProbes(scene, range(0, count, stride)), sets_of(scene.down)
    (shunteds, empties), sidings = cross_checks(scene), sets_of(scene.sidings)
    liar, bounds = (Liar(scene), None) if scene.scenario.lies else (None, Bounds(scene, frames))
    entries = Entries(scene)
    cabinet.restart_until(times_s[0] + link_s)
    for step, frame in enumerate(frames):
        t_s, track, down, shunted, empty = times_s[step], cabinet.track, downs[frame], shunteds[frame], empties[frame]
        occupied = down | shunted if shunted else down
        seen = probes.read(frame // stride, t_s, occupied) if occupied and not frame % stride else []
        came_s = entries.came_s(frame, occupied)
        seen = [Seen(body, entries.dated(frame, fix)) for body, fix in seen]
        if liar:
            seen, (shunted, empty) = liar.fixes(t_s, seen), liar.sets(t_s, down, shunted, empty)
        if scene.track.switches:
            track.lay(sidings[frame])
        track.scan(t_s, down, shunted, empty, came_s)
        for _, fix in seen:
            track.take(fix)
        if bounds:
            bounds.check(step, t_s, track)
        if watcher:
            watcher(scene, frame, cabinet, [fix for _, fix in seen])
        cabinet.decide(t_s + link_s, down, times_s[step + 1] + link_s)
    return bounds


def _progress(scene: Scene, cabinet: Cabinet) -> Counter[str]:
    """A kernel that never opens the road is safe, so what it does for the road is counted too."""
    scenario, track, t_s = scene.scenario, scene.track, scene.t_s
    healthy = not (scenario.faults or scenario.obstacles or scenario.restarts)
    end = slice(-round(_SETTLED_S / STEP_S), None)
    bounds_m = track.sections[0].from_m, track.sections[-1].to_m
    extents_m = (truth.extent_m() for truth in scene.truths)
    gone = all(((high_m[end] < bounds_m[0]) | (low_m[end] > bounds_m[1])).all() for low_m, high_m in extents_m)
    ended = gone and not scene.down[end].any() and bool(scene.heard[end].all())
    counts = Counter[str]()
    if not (healthy or ended):
        return counts
    ours, rival = sampled(cabinet.warning, t_s), sampled(RelayWarning.of(track, cabinet.feed).whole, t_s)
    group = "healthy" if healthy else "faulty"
    if healthy and len(track.probes) > len(track.sections):
        counts.update(probed_stories=1, waived_stories=int((rival & ~ours).sum() * STEP_S >= _WAIVED_S))
    if ended:
        counts.update(
            {f"{group}_ended": 1, f"{group}_left_closed": int(ours[-1]), f"{group}_trains": len(scene.trains)}
        )
        # Whole tenths of a second add up the same in any order.
        for name, warning in (("ours", ours), ("rival", rival)):
            counts[f"{group}_{name}_frames"] = round(closed_s(warning, t_s) / STEP_S)
    return counts
