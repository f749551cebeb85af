"""Everything that is learned from one track's probes. The relays work on without it."""

import math
from collections.abc import Sequence

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.network import Shunt
from controller.core.geometry import Geometry
from controller.core.locator import Locator
from controller.core.train import Train
from controller.faults import Finding
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Evidence, Obstacle
from controller.sensing.inversion import Fix
from controller.sensing.probes import ProbeWatch, Readings
from controller.site.model import Site

_FIRST_FIT_S = 0.8
_BUSY_EVERY_S = 0.48
_CLEAR_EVERY_S = 0.98
_UNDER_TRAIN_M = 10.0
_SAME_SCAN_S = 0.09


class Estimator:
    def __init__(self, site: Site, layout: Layout, geometry: Geometry, overlap_m: float) -> None:
        self._layout = layout
        self.watch = ProbeWatch(layout, site.timers.probe_silent_s)
        self.calibration = Calibration(layout)
        self._locator = Locator(geometry, self.calibration, self.watch, overlap_m)
        self._fitted_s = math.inf
        self._measuring = False

    def measure(self, t_s: float, readings: Readings, trains: Sequence[Train]) -> None:
        readings = self.watch.accept(t_s, readings)
        self._fitted_s = min(self._fitted_s, t_s + _FIRST_FIT_S - _BUSY_EVERY_S)
        if self._measuring:
            self._locator.measure(t_s, trains, readings)

    def fit(self, t_s: float, trains: Sequence[Train]) -> tuple[int, Fix] | None:
        """Go on calibrating. Returns the facing and fix of a train that only the probes can see, if any."""
        calibration = self.calibration
        if calibration.inquiring:
            calibration.inquire()
            return None
        self.watch.review(t_s)
        calibration.update(t_s, self._evidence(t_s, trains, t_s - self._fitted_s), self.watch.faults)
        self._fitted_s, self._measuring = t_s, True
        self.watch.allow_for_beat(calibration.beat.noise)
        readings = {channel: self.watch.channels[channel].ohm for channel in self.watch.recent(t_s, _SAME_SCAN_S)}
        if hidden := self._locator.hidden_shunt(t_s, trains, readings):
            calibration.drop_inquiry()
        return hidden

    def due(self, t_s: float, trains: Sequence[Train]) -> bool:
        """Whether it is time to call `fit`."""
        calibration = self.calibration
        busy = trains or calibration.doubts.misfit_probes or not calibration.ready
        return calibration.inquiring or t_s - self._fitted_s >= (_BUSY_EVERY_S if busy else _CLEAR_EVERY_S)

    def _evidence(self, t_s: float, trains: Sequence[Train], since_s: float) -> Evidence:
        present = [train for train in trains if not train.contradicted]
        covered = {probe for train in present for probe in self._covered(t_s, train)}
        recent = self.watch.recent(t_s, min(max(since_s, _FIRST_FIT_S * (not self._measuring)), 1.0) - 0.01)
        channels = [c for c in recent if self._layout.channels[c].probe not in covered]
        health = [self.watch.channels[c] for c in channels]
        return Evidence(
            channels,
            np.array([h.ohm for h in health], dtype=complex),
            np.array([h.noise for h in health]),
            np.array([t_s - h.at_s for h in health]),
            [obstacle for train in present for obstacle in self._obstacles(t_s, train)],
        )

    def _obstacles(self, t_s: float, train: Train) -> list[Obstacle]:
        """A short train shows the same axles from both ends, and its two ends must not count them twice."""
        ends = [self._locator.obstacle(t_s, train, end) for end in (train.low, train.high)]
        length_m = abs(ends[1].shunt.at_m - ends[0].shunt.at_m)

        def shared(ohm: float, rail_ohm_per_m: float) -> float:
            return ohm * (1 + ohm / (ohm + rail_ohm_per_m * length_m)) if ohm > 0 else 0.0

        slowest, fastest = self._layout.rail_modulus[0], self._layout.rail_modulus[-1]
        return [
            end._replace(shunt=Shunt(at_m, shared(coded_ohm, slowest), shared(tonal_ohm, fastest)))
            for end in ends
            for at_m, coded_ohm, tonal_ohm in [end.shunt]
        ]

    def _covered(self, t_s: float, train: Train) -> list[int]:
        """Probes under a train, and the first one beyond an end whose place is not known."""
        probe_m = self._layout.probe_m
        edges = []
        for end in (train.low, train.high):
            guess = self._locator.obstacle(t_s, train, end)
            edge_m = guess.shunt.at_m * end.facing
            if end.measured:
                edge_m += 3 * guess.sigma_m + _UNDER_TRAIN_M + guess.speed_mps * _BUSY_EVERY_S
            else:
                edge_m += guess.sigma_m - 1
                edge_m = min((at_m * end.facing for at_m in probe_m if at_m * end.facing > edge_m), default=math.inf)
            edges.append(edge_m)
        return [probe for probe, at_m in enumerate(probe_m) if -edges[0] <= at_m <= edges[1]]

    def findings(self) -> list[Finding]:
        return self.watch.findings() + self.calibration.findings()
