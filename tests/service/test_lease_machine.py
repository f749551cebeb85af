"""R10 between the real Desk and the real Lease, over a network that may do anything with what it has seen."""

import json
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from controller.messages import topic
from controller.service.desk import Desk
from controller.service.receiver import Receiver
from controller.signing import signed

KEY, SITE = b"k" * 32, "km142"
AGES = st.sampled_from([0, 0, 0, 1, 1, 2, 3, 8, 30])
MISHAPS = ["warning", "controller restarts", "head restarts"]


class Sent(NamedTuple):
    number: int
    at_s: float
    warning: bool
    payload: dict


def back(items, age):
    return items[max(len(items) - 1 - age, 0)]


class Network(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.now_s, self.boots = 0.0, 0
        self.commands, self.reports = [], []
        self.controller_restarts()
        self.head_restarts()

    @rule()
    def controller_restarts(self):
        self.desk, self.seq, self.first_report = Desk(SITE, KEY), 0, len(self.reports)

    @rule()
    def head_restarts(self):
        self.boots += 1
        self.lease = Receiver(KEY, topic(SITE, "command"), f"boot-{self.boots}")
        # The head's clock has nothing to do with anyone else's.
        self.offset_s = (-1) ** self.boots * 1024.0 * self.boots
        self.first_command, self.heard = len(self.commands), []

    @rule(seconds=st.sampled_from([0.125, 0.25, 0.875, 1.0, 64.0]))
    def time_passes(self, seconds):
        self.now_s += seconds

    @rule(arrives=st.booleans())
    def head_reports(self, arrives):
        counter = self.lease.issue(self.now_s + self.offset_s)
        report = {"boot": f"boot-{self.boots}", "counter": counter, "lights": "off", "barriers": "up"}
        self.reports.append(json.dumps(signed(KEY, topic(SITE, "head"), report | self.lease.receipt)).encode())
        if arrives:
            self.report_arrives(0)

    @precondition(lambda self: self.reports)
    @rule(age=AGES)
    def report_arrives(self, age):
        data = back(self.reports, age)
        believed = self.desk.head_report(data)
        assert not believed or data in self.reports[self.first_report :], "a report from before the start was believed"

    @rule(warning=st.booleans(), arrives=st.booleans())
    def controller_commands(self, warning, arrives):
        self.seq += 1
        payload = self.desk.sign("command", {"seq": self.seq, "warning": warning, "valid_ms": 1000})
        self.commands.append(Sent(len(self.commands), self.now_s, warning, payload))
        if arrives:
            self.command_arrives(0)

    @precondition(lambda self: self.commands)
    @rule(age=AGES)
    def command_arrives(self, age):
        sent, before = back(self.commands, age), self.open_for()
        self.lease.hear(self.now_s + self.offset_s, json.dumps(sent.payload).encode())
        if sent in self.heard:
            assert self.open_for() <= before, "a repeat opened the road, or kept it open for longer"
        self.heard.append(sent)

    @rule(
        age=AGES, how=st.sampled_from(["unsigned", "other key", "other crossing", "altered", "bit"]), at=st.integers()
    )
    def forgery_arrives(self, age, how, at):
        """With the echo and the number that would open the road, if only it were signed."""
        self.head_reports(arrives=True)
        self.controller_commands(warning=True, arrives=False)
        real = back(self.commands, age).payload
        body = {name: value for name, value in real.items() if name != "sig"} | {"warning": False, "seq": 10**6}
        forged = {
            "unsigned": body,
            "other key": signed(b"x" * 32, topic(SITE, "command"), body),
            "other crossing": signed(KEY, topic("km143", "command"), body),
            "altered": real | body,
            "bit": signed(KEY, topic(SITE, "command"), body),
        }[how]
        data, before = bytearray(json.dumps(forged, separators=(",", ":")).encode()), self.open_for()
        if how == "bit":
            data[at % len(data)] ^= 1 << at % 7
        self.lease.hear(self.now_s + self.offset_s, bytes(data))
        assert self.open_for() <= before

    @rule()
    def network_heals(self):
        for _ in range(12):
            self.time_passes(0.25)
            self.head_reports(arrives=True)
            self.controller_commands(warning=False, arrives=True)
        assert self.open_for(), "the road did not reopen within 3 s"

    @rule(seconds=st.sampled_from([0, 0.25, 0.875]), meanwhile=st.lists(st.sampled_from(MISHAPS), max_size=3))
    def open_is_held_back(self, seconds, meanwhile):
        """Left to single steps, a run would seldom deliver an "open" that is only just wrong."""
        self.head_reports(arrives=True)
        self.controller_commands(warning=False, arrives=False)
        held, counter = len(self.commands), json.loads(self.reports[-1])["counter"]
        self.time_passes(seconds)
        for mishap in meanwhile:
            if mishap == "warning":
                self.controller_commands(warning=True, arrives=True)
            elif mishap == "controller restarts":
                self.controller_restarts()
                self.report_arrives(0)
            else:
                self.head_restarts()
                for _ in range(counter):
                    self.head_reports(arrives=False)
        self.command_arrives(len(self.commands) - held)

    def open_for(self):
        return sum(self.lease.is_open(self.now_s + self.offset_s + step / 16) for step in range(32))

    @invariant()
    def road_is_open_only_by_a_recent_open_that_no_warning_has_followed(self):
        if not self.open_for():
            return
        last_warning = max((sent.number for sent in self.heard if sent.warning), default=-1)
        usable = [sent for sent in self.heard if sent.number >= max(last_warning + 1, self.first_command)]
        assert usable
        assert self.now_s + self.open_for() / 16 <= max(sent.at_s for sent in usable) + 1


Network.TestCase.settings = settings(max_examples=120, stateful_step_count=30)
TestOpenThatIsDelayedRepeatedReorderedDamagedForeignOrUnsignedNeverOpens = Network.TestCase
