"""Which readings the calibration cannot fit, for how long, and which probes are distrusted for it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.sight import Sight
from controller.sensing.fitting import Evidence, Fit

_FITS_TO_TRUST = 8
_SHUNTED = 0.7


class Doubts:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.misfit_probes: set[int] = set()
        self.doubted_probes: set[int] = set()
        """Those that have misfitted twice running, which a wild reading seldom does."""
        self.wrong: dict[int, int] = {}
        """Distrusted probes, with the number of times in a row that each has fitted again."""
        self.strikes: Counter[int] = Counter()
        """By channel: the fits in a row for which it has been blamed."""

    def note(self, result: Fit) -> None:
        misfit_probes = {self._layout.channels[channel].probe for channel in result.misfits}
        self.doubted_probes, self.misfit_probes = misfit_probes & self.misfit_probes, misfit_probes

    def look_shunted(self, evidence: Evidence, result: Fit, sight: Sight) -> bool:
        """Whether two neighbouring probes read as low as a train would make them."""
        layout, low = self._layout, set()
        for channel in result.misfits if len(self.doubted_probes) > 1 else ():
            probe, _, _, coded = layout.channels[channel]
            # Traction current can move a coded reading as far as a train does.
            if coded and not all(layout.channels[c].coded for c in layout.probe_channels[probe]):
                continue
            read, due = evidence.ohm[evidence.channels.index(channel)], result.solution.ohm[channel]
            if abs(sight.rail_ohm(channel, read)) < _SHUNTED * abs(sight.rail_ohm(channel, due)):
                low.add(probe)
        return any(probe + 1 in low for probe in low)

    def blame(self, evidence: Evidence, result: Fit, model_variance: Sequence[float]) -> list[int]:
        """Count this fit for or against each channel, and return those that it counts against."""
        near_trains = result.near_trains
        # Beside a train, a misfit is more likely the tracker's fault than the track's.
        blamed = [channel for channel in result.misfits if not near_trains[channel]]
        rows_of: dict[int, list[int]] = {}
        for row, channel in enumerate(evidence.channels):
            if (probe := self._layout.channels[channel].probe) in self.wrong:
                rows_of.setdefault(probe, []).append(row)
            else:
                self.strikes[channel] = self.strikes[channel] + 1 if channel in blamed else 0
        for probe, rows in rows_of.items():
            if not any(near_trains[evidence.channels[row]] for row in rows):
                self._retry(probe, fits=_fit_closely(evidence, rows, result, model_variance))
        return blamed

    def _retry(self, probe: int, *, fits: bool) -> None:
        """Trust is harder to gain than to keep: a wrong probe must fit closely, many times in a row."""
        self.wrong[probe] = self.wrong[probe] + 1 if fits else max(self.wrong[probe] - 3, 0)
        if self.wrong[probe] >= _FITS_TO_TRUST:
            del self.wrong[probe]

    def start_over(self, channels: Sequence[int]) -> None:
        """An inquiry has ended, and these channels misfit still."""
        self.strikes = Counter(dict.fromkeys(channels, 1))


def _fit_closely(evidence: Evidence, rows: list[int], result: Fit, model_variance: Sequence[float]) -> bool:
    channels = [evidence.channels[row] for row in rows]
    expected = result.solution.ohm[channels]
    variance = np.array(model_variance)[channels] + np.abs(evidence.noise[rows] * expected) ** 2
    return bool((np.abs(evidence.ohm[rows] - expected) ** 2 < 10 * variance).all())
