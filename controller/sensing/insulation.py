"""A failed joint beside a short section hardly shows on clear track. It shows as a train goes away over it."""

from collections.abc import Set

from controller.circuit.layout import Layout
from controller.circuit.sight import Sight
from controller.sensing.probes import Readings

_NEAR_M = 60.0
"""A probe as near as this to a joint watches it, for a shunt as near as this beyond it."""
_SHUNT_OHM, _READINGS = 0.1, 3


class InsulationWatch:
    """With a sound joint, a probe reads clear before its own section's relay has had time to pick up."""

    def __init__(self, layout: Layout) -> None:
        self._layout, bounds_m = layout, layout.bounds_m.tolist()
        self._watches: list[tuple[int, int, int, int]] = []
        """A joint, a channel near it, that channel's section, and the section across the joint."""
        for probe, at_m in enumerate(layout.probe_m):
            channel = max(layout.probe_channels[probe], key=lambda c: layout.channels[c].frequency)
            for joint_m in layout.probe_reach_m[probe]:
                if joint_m in layout.joints_m and joint_m in bounds_m[1:-1] and abs(joint_m - at_m) < _NEAR_M:
                    above = bounds_m.index(joint_m)
                    own, across = (above, above - 1) if at_m > joint_m else (above - 1, above)
                    self._watches.append((layout.joints_m.index(joint_m), channel, own, across))
        self._since_pick_up: dict[int, int] = {}
        """By watch: the readings that have been shunted without a break, since its relay was last down."""
        self.failed: set[int] = set()

    def review(self, readings: Readings, down: Set[int], sight: Sight) -> None:
        for watch, (joint, channel, own, across) in enumerate(self._watches):
            if across not in down or 2 * own - across in down:
                self._since_pick_up.pop(watch, None)
            elif channel in readings:
                rails_ohm = 2 * _NEAR_M * self._layout.rail_modulus[self._layout.channels[channel].frequency]
                shunted = abs(sight.rail_ohm(channel, readings[channel])) < rails_ohm + _SHUNT_OHM
                self._note(watch, joint, shunted=shunted, down=own in down)

    def _note(self, watch: int, joint: int, *, shunted: bool, down: bool) -> None:
        """A shunt that was lost for a moment reads clear in between, and starts the count again."""
        if down and shunted:
            self._since_pick_up[watch] = 0
        elif not shunted:
            self._since_pick_up.pop(watch, None)
        elif watch in self._since_pick_up:
            self._since_pick_up[watch] += 1
            if self._since_pick_up[watch] >= _READINGS:
                self.failed.add(joint)
