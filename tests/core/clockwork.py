"""The real core in virtual time, on frames whose relays the test sets."""

from controller.core.crossing import Crossing
from controller.core.inputs import Order, Started
from controller.core.memory import Memory
from hardware.frame import Frame, encode


def without_probes(site):
    return site.model_copy(update={"tracks": [track.model_copy(update={"probes": []}) for track in site.tracks]})


class Clockwork:
    def __init__(self, site, memory=None):
        self.site, self.crossing, self.tenths, self.messages = site, Crossing(site, 0.0), 0, []
        self.give(Started(memory=memory or Memory()))

    def give(self, item):
        self.messages += self.crossing.step(self.tenths / 10, item)

    def run(self, seconds, down=(), silent=()):
        """Returns whether the warning was on at each scan."""
        warnings = []
        for _ in range(round(seconds * 10)):
            self.tenths += 1
            for unit in self.site.units:
                if unit.id not in silent:
                    relays = "".join("0" if name in down else "1" for name in unit.relays)
                    self.give(encode(Frame(unit.id, self.tenths, self.tenths * 100, relays, [])))
            self.give(None)
            warnings.append(self.warning)
        return warnings

    def order(self, action, **details):
        self.give(Order(id="1", action=action, **details))
        return self.last("ack")

    def restarted(self):
        return Clockwork(self.site, Memory.model_validate_json(self.crossing.memory().model_dump_json()))

    def last(self, name):
        return next(message.payload for message in reversed(self.messages) if message.name == name)

    @property
    def warning(self):
        return self.last("command")["warning"]

    @property
    def alarms(self):
        return {(alarm["code"], alarm["subject"]): alarm["level"] for alarm in self.last("alarms")["alarms"]}
