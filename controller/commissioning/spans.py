"""When each relay and each probe saw a train."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.circuit.layout import Reals
from controller.circuit.rail import rail_ohm_per_km
from controller.circuit.twoport import feed_two_port
from controller.commissioning.history import Readings, Series, Timed
from controller.site.model import Feed, Probe, Site

_BLINK_S = 5.0
_REACH_M = 15.0
_SHUNT_SCATTER_OHM = 0.02
# A train over a probe takes the impedance at the rails below this share of its usual value.
_DIP = 0.6
_FEWEST_READINGS = 10
_WATCHFUL_S = 0.5
_MAX_HZ = 1e6
_MOST_FEEDS = 16


class Span(NamedTuple):
    """The train came between the first two times, and left between the last two. None is beyond the recording."""

    came_after_s: float | None
    came_by_s: float
    left_after_s: float
    left_by_s: float | None

    @property
    def whole(self) -> bool:
        return self.came_after_s is not None and self.left_by_s is not None

    def came_after(self, t_s: float) -> bool:
        return self.came_after_s is not None and self.came_after_s > t_s

    def left_before(self, t_s: float) -> bool:
        return self.left_by_s is not None and self.left_by_s < t_s


def _span(t_s: Reals, first: int, last: int, slack: int = 0) -> Span:
    """Over the samples from `first` to `last`, each of which may be `slack` samples out."""
    before, after, end = first - slack - 1, last + slack + 1, len(t_s) - 1
    return Span(
        float(t_s[before]) if before >= 0 else None,
        float(t_s[min(first + slack, end)]),
        float(t_s[max(last - slack, 0)]),
        float(t_s[after]) if after <= end else None,
    )


def relay_spans(site: Site, frames: list[Timed]) -> dict[str, list[Span]]:
    """By section, each time that its relay was down. One that was down throughout, or not heard, is left out."""
    found, sections = {}, {section.id for track in site.tracks for section in track.sections}
    for unit in site.units:
        own = [(t_s, frame.relays) for t_s, frame in frames if frame.unit == unit.id]
        t_s = np.array([at_s for at_s, _ in own])
        for index, name in enumerate(unit.relays):
            down = np.flatnonzero([relays[index] != "1" for _, relays in own])
            if len(down) < len(own) and name in sections:
                breaks = (np.diff(down) > 1) & (np.diff(t_s[down]) > _BLINK_S)
                runs = np.split(down, np.flatnonzero(breaks) + 1)
                found[name] = [_span(t_s, run[0], run[-1]) for run in runs if len(run)]
    return found


def probe_spans(site: Site, probes: Iterable[Probe], readings: Readings) -> dict[str, list[Span]]:
    """By probe, when a train was over it. One that was too seldom heard to tell is left out."""
    found = {}
    for probe in probes:
        heard = readings.get(probe.id, {})
        # The highest frequency that it really sends, whatever the site file says, sees the shortest stretch.
        hz = max((hz for hz, series in heard.items() if len(series.t_s) >= _FEWEST_READINGS), default=0)
        if not 1 < hz < _MAX_HZ:
            continue
        # A probe on the wrong input may be behind another's feed.
        feeds = list(dict.fromkeys([probe.feed, *site.feeds]))[:_MOST_FEEDS]
        dips = (_dip(site, site.feeds[feed], hz, heard[hz]) for feed in feeds)
        if span := next(filter(None, dips), None):
            found[probe.id] = [span]
        elif np.diff(heard[hz].t_s).max() < _WATCHFUL_S:
            found[probe.id] = []
    return found


def _dip(site: Site, feed: Feed, hz: float, series: Series) -> Span | None:
    a, b, c, d = feed_two_port(feed, hz)
    with np.errstate(all="ignore"):
        raw = np.nan_to_num(np.abs((d * series.ohm - b) / (a - c * series.ohm)), nan=1e9, posinf=1e9)
    threes = sliding_window_view(np.pad(raw, 1, mode="edge"), 3)
    # Three in a row must agree, so that no wild reading passes for a train or for clear track.
    at_most, at_least = threes.max(axis=1), threes.min(axis=1)
    lowest = int(at_most.argmin())
    least_ohm = at_most[lowest]
    usual_ohm = min(at_least[: lowest + 1].max(), at_least[lowest:].max())
    if least_ohm >= _DIP * usual_ohm:
        return None
    reach_ohm = max(abs(rail_ohm_per_km(site.rails, hz)) * _REACH_M / 1000, _SHUNT_SCATTER_OHM)
    under = np.flatnonzero(at_most <= least_ohm + min(reach_ohm, (usual_ohm - least_ohm) / 3))
    return _span(series.t_s, under[0], under[-1], slack=1)
