"""The health of each probe: whether it talks, whether its readings live, and how noisy they are."""

import math
from collections.abc import Iterable

from controller.circuit.layout import Layout
from controller.faults import Fault, Finding

Readings = dict[int, complex]
"""Ohms at the terminals, by channel."""

NOISE_FLOOR = 0.003
"""No channel is taken to be quieter than this share of its modulus, on each part."""
_MAX_NOISE = 0.15
_CODED_BEAT, _TONAL_BEAT = 1.3, 2.0
"""A beat counts once it is so many times a channel's own noise. Chance alone reaches the first now and then, which
costs little, since the tones place a train."""
_STEADY = 0.06
_MAX_OHM = 1e9
_FROZEN_REPEATS = 8
_THAW_READINGS = 20
_REVERSALS_IN_NOISE = 12
# The mean modulus of a second difference of complex white noise, in standard deviations.
_SECOND_DIFFERENCE = math.sqrt(3 * math.pi)


class ChannelHealth:
    __slots__ = ("at_s", "change", "frozen", "loud", "noise", "ohm", "repeats", "reversals")

    def __init__(self) -> None:
        self.ohm = 0j
        self.at_s: float | None = None
        self.change = 0j
        self.noise = NOISE_FLOOR
        self.loud = 0
        self.repeats = 0
        self.reversals = 0
        self.frozen = 0
        """Live readings still owed before a frozen channel is believed again."""

    def heard_within(self, t_s: float, seconds: float) -> bool:
        return self.at_s is not None and t_s - self.at_s <= seconds

    def learn_noise(self, sample: float) -> None:
        """A wild reading or a step disturbs three samples at most. A longer run is noise that has set in."""
        noise = self.noise
        if sample > 2 * noise:
            self.loud += 1
            self.noise = min(noise * (1.5 if self.loud > 3 else 1.02), _MAX_NOISE)
        else:
            self.loud //= 2
            noise += (sample - noise) / 40
            self.noise = noise if noise > NOISE_FLOOR else NOISE_FLOOR


class ProbeWatch:
    def __init__(self, layout: Layout, silent_s: float) -> None:
        self._layout = layout
        self._silent_s = silent_s
        self.channels = [ChannelHealth() for _ in layout.channels]
        self.faults: dict[int, Fault] = {}
        """By probe."""
        self._listening_since_s = 0.0
        self._last_s: float | None = None
        # An instrument with no noise repeats itself honestly, so repeats count only once noise has been seen.
        self._noise_seen = False

    def accept(self, t_s: float, readings: Readings) -> Readings:
        """Note a frame's readings, and return those that are alive."""
        if self._last_s is None or t_s - self._last_s > 1:
            self._listening_since_s = t_s
        self._last_s = t_s
        alive = {}
        for index, raw in readings.items():
            health = self.channels[index]
            ohm = raw if -_MAX_OHM < raw.real < _MAX_OHM > raw.imag > -_MAX_OHM else complex(_MAX_OHM)
            change = ohm - health.ohm
            if not change and self._noise_seen:
                health.repeats += 1
                if health.repeats >= _FROZEN_REPEATS:
                    health.frozen = _THAW_READINGS
            else:
                if not self._noise_seen:
                    self._look_for_noise(health, change)
                if ohm and health.at_s is not None and t_s - health.at_s <= 2:
                    health.learn_noise(abs(change - health.change) / (_SECOND_DIFFERENCE * abs(ohm)))
                health.repeats = 0
                if health.frozen:
                    health.frozen -= 1
                if not health.frozen:
                    alive[index] = ohm
            health.ohm, health.change, health.at_s = ohm, change, t_s
        return alive

    def _look_for_noise(self, health: ChannelHealth, change: complex) -> None:
        turned = (change * health.change.conjugate()).real < 0
        health.reversals = max(health.reversals + (2 if turned else -1), 0)
        self._noise_seen = health.reversals > _REVERSALS_IN_NOISE

    def allow_for_beat(self, channels: Iterable[int], noise: float) -> None:
        """None of these is quieter than this. A lesser figure is only their own noise, seen again."""
        for channel in channels:
            health, coded = self.channels[channel], self._layout.channels[channel].coded
            if noise > (_CODED_BEAT if coded else _TONAL_BEAT) * health.noise:
                health.noise = min(noise, _MAX_NOISE)

    def recent(self, t_s: float, max_age_s: float) -> list[int]:
        """Channels whose last reading is alive, no older than this, and borne out by the one before it."""
        return [
            index
            for index, health in enumerate(self.channels)
            if health.heard_within(t_s, max_age_s)
            and not (health.frozen or health.repeats)
            and abs(health.change) <= (_STEADY + 6 * health.noise) * abs(health.ohm)
        ]

    def review(self, t_s: float) -> None:
        self.faults = {}
        listened = t_s - self._listening_since_s > self._silent_s
        for channel, health in zip(self._layout.channels, self.channels, strict=True):
            if not health.heard_within(t_s, self._silent_s):
                if listened and not channel.coded:
                    self.faults[channel.probe] = Fault.PROBE_SILENT
            elif health.frozen:
                self.faults[channel.probe] = Fault.PROBE_FROZEN

    def findings(self) -> list[Finding]:
        return [Finding(fault, self._layout.track.probes[probe].id) for probe, fault in self.faults.items()]
