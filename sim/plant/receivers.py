"""Track circuits' receivers, worked by the current that the simulator's own solver finds in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.site.model import Feed
from sim.plant.rails import Axles, Load, SimRails
from sim.plant.solver import BuiltFeed, Reals
from sim.plant.timeline import Mask

_SHORT_S = 1e9
_OPEN_OHM = 1e9


class SetCircuit(NamedTuple):
    """One section's circuit, as it has been adjusted."""

    generator: Load
    receiver: Load
    hz: float
    volts: float
    pick_up_ma: float
    drop_ma: float


class Equipment(NamedTuple):
    """Of one track."""

    circuits: Sequence[SetCircuit]
    """In the order of the sections."""
    further_loads: Sequence[Load]
    """What stands on the rails besides the probes' feeds."""


def _amps_per_volt(feed: Feed, hz: float) -> float:
    """Into shorted rails, or the other way. It follows from the admittances, since a feed is reciprocal."""
    built = BuiltFeed(feed)
    shorted, opened = 1 / (feed.source_ohm + built.at_terminals(hz, np.array([1e-12, _OPEN_OHM], dtype=complex)))
    return float(np.sqrt(abs((shorted - opened) / built.at_rails(np.array([hz]))[0])))


class SimReceivers:
    def __init__(self, rails: SimRails, circuits: Sequence[SetCircuit]) -> None:
        self._rails = rails
        self._hz = np.array([circuit.hz for circuit in circuits])
        self._taps_m = np.unique([end.at_m for circuit in circuits for end in (circuit.generator, circuit.receiver)])
        self._generator = np.searchsorted(self._taps_m, [circuit.generator.at_m for circuit in circuits])
        self._receiver = np.searchsorted(self._taps_m, [circuit.receiver.at_m for circuit in circuits])
        self._ma_per_ohm = np.array(
            [
                1000 * c.volts * _amps_per_volt(c.generator.feed, c.hz) * _amps_per_volt(c.receiver.feed, c.hz)
                for c in circuits
            ]
        )
        self._pick_up_ma, self._drop_ma = np.array([(c.pick_up_ma, c.drop_ma) for c in circuits]).T
        self._starved = np.zeros(len(circuits), dtype=bool)

    def currents_ma(self, t_s: Reals, axles: Axles) -> Reals:
        """By moment and section. Shorting the receiver's end changes the generator's by Z12² / Z22."""
        count = len(self._hz)
        own = np.arange(count)
        across_s = np.zeros((len(self._taps_m), 2 * count), dtype=complex)
        across_s[self._receiver, count + own] = _SHORT_S
        ohm = self._rails.at_taps(t_s, axles, np.tile(self._hz, 2), self._taps_m, across_s)
        change = ohm[:, self._generator, own] - ohm[:, self._generator, count + own]
        return np.asarray(np.sqrt(np.abs(change * ohm[:, self._receiver, own])) * self._ma_per_ohm)

    def starved(self, t_s: Reals, axles: Axles) -> Mask:
        """Whether each receiver has let go, by moment and section. Call it with successive stretches of time."""
        rows = []
        for ma in self.currents_ma(t_s, axles):
            self._starved = ma < np.where(self._starved, self._pick_up_ma, self._drop_ma)
            rows.append(self._starved)
        return np.array(rows)
