"""Traction current, whose beat with a signal can be too slow to show from one reading to the next.

It swings every reading of a band round its true value, where a fault pulls a few of them one way.
"""

from statistics import median_low

from controller.circuit.layout import Layout
from controller.sensing.fitting import Evidence, Fit

_LEAST_PROBES = 3
"""A train that nothing has placed yet swings all that one or two probes read."""
# The median modulus of complex noise, in standard deviations of either part.
_SIZE_SIGMAS = 1.18


class Beat:
    def __init__(self, layout: Layout, *, coded: bool) -> None:
        self.channels = {k: channel.probe for k, channel in enumerate(layout.channels) if channel.coded == coded}
        """Those of its band, each with its probe."""
        self._errors: dict[int, complex] = {}
        self.noise = 0.0
        """What the latest fit showed, as a share of the modulus on each part."""

    def note(self, evidence: Evidence, result: Fit) -> None:
        near_trains, due = result.near_trains, result.solution.ohm.tolist()
        sizes, swings, probes = [], [], set()
        for channel, ohm in zip(evidence.channels, evidence.ohm.tolist(), strict=True):
            if near_trains[channel]:
                self._errors.pop(channel, None)
            elif channel in self.channels:
                error = ohm / due[channel] - 1
                if channel in self._errors:
                    probes.add(self.channels[channel])
                    sizes.append(abs(error))
                    swings.append(abs(error - self._errors[channel]))
                self._errors[channel] = error
        # A wrong calibration is large but does not swing.
        self.noise = min(median_low(sizes) / _SIZE_SIGMAS, median_low(swings)) if len(probes) >= _LEAST_PROBES else 0.0
