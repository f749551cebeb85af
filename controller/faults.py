"""Every fault by name, and the one table that says what is done about it."""

from collections.abc import Mapping
from enum import IntEnum, StrEnum
from typing import NamedTuple


class Fault(StrEnum):
    UNIT_SILENT = "unit-silent"
    UNIT_LAGGING = "unit-lagging"
    UNIT_STALE = "unit-stale"
    UNIT_RESTARTED = "unit-restarted"
    UNIT_DRIFTED = "unit-drifted"
    LINK_NOISY = "link-noisy"
    PROBE_SILENT = "probe-silent"
    PROBE_FROZEN = "probe-frozen"
    PROBE_WRONG = "probe-wrong"
    SENSOR_SILENT = "sensor-silent"
    SENSOR_WRONG = "sensor-wrong"
    RAIL_BROKEN = "rail-broken"
    JOINT_FAILED = "joint-failed"
    PART_OPEN = "part-open"
    READINGS_UNEXPLAINED = "readings-unexplained"
    SHUNT_UNPLACED = "shunt-unplaced"
    RELAY_STUCK_UP = "relay-stuck-up"
    RELAY_STUCK_DOWN = "relay-stuck-down"
    RELAY_CHATTER = "relay-chatter"
    RELAY_CONTACTS = "relay-contacts"
    TRAIN_LOST = "train-lost"
    ENVELOPE_EXCEEDED = "envelope-exceeded"
    ESTIMATOR_FAILED = "estimator-failed"
    SHORT_WARNING = "short-warning"
    LONG_CLOSURE = "long-closure"
    HEAD_SILENT = "head-silent"
    CONTROLLER_DUPLICATE = "controller-duplicate"
    HEAD_DISAGREES = "head-disagrees"
    BARRIERS_LATE = "barriers-late"
    CLOSED_BY_ORDER = "closed-by-order"
    OUT_OF_SERVICE = "out-of-service"
    LOOP_OVERRUN = "loop-overrun"
    DISK_FAILED = "disk-failed"
    STATE_DAMAGED = "state-damaged"
    BALLAST_LOW = "ballast-low"
    BOND_RISING = "bond-rising"
    SHUNT_POOR = "shunt-poor"


class Response(IntEnum):
    """In rising order of severity."""

    NOTICE = 0
    ALARM = 1
    """A fault whose danger another rule already covers."""
    DISTRUST_PROBE = 2
    FIXED_DISTANCE = 3
    WARN = 4


RESPONSES: Mapping[Fault, Response] = {
    Fault.UNIT_SILENT: Response.WARN,
    # The age of late frames is counted as delay, for as long as the approach is long enough to pay for it.
    Fault.UNIT_LAGGING: Response.FIXED_DISTANCE,
    Fault.UNIT_STALE: Response.WARN,
    Fault.UNIT_RESTARTED: Response.NOTICE,
    # Every slow clock comes to this in the end, and the service clears it by reopening the port.
    Fault.UNIT_DRIFTED: Response.NOTICE,
    Fault.LINK_NOISY: Response.NOTICE,
    # Its neighbours still see the section, so the crossing need not fall back.
    Fault.PROBE_SILENT: Response.DISTRUST_PROBE,
    Fault.PROBE_FROZEN: Response.DISTRUST_PROBE,
    Fault.PROBE_WRONG: Response.DISTRUST_PROBE,
    # Without its sensors a track is worked as any other, and R4 stands.
    Fault.SENSOR_SILENT: Response.ALARM,
    Fault.SENSOR_WRONG: Response.ALARM,
    Fault.RAIL_BROKEN: Response.FIXED_DISTANCE,
    Fault.JOINT_FAILED: Response.FIXED_DISTANCE,
    Fault.PART_OPEN: Response.FIXED_DISTANCE,
    Fault.READINGS_UNEXPLAINED: Response.FIXED_DISTANCE,
    Fault.SHUNT_UNPLACED: Response.WARN,
    Fault.RELAY_STUCK_UP: Response.FIXED_DISTANCE,
    # These three read as a dropped relay, which R7 takes for a train.
    Fault.RELAY_STUCK_DOWN: Response.ALARM,
    Fault.RELAY_CHATTER: Response.ALARM,
    Fault.RELAY_CONTACTS: Response.ALARM,
    # R6 runs the train on, and R2 judges it by what it does.
    Fault.TRAIN_LOST: Response.ALARM,
    Fault.ENVELOPE_EXCEEDED: Response.ALARM,
    Fault.ESTIMATOR_FAILED: Response.FIXED_DISTANCE,
    Fault.SHORT_WARNING: Response.FIXED_DISTANCE,
    Fault.LONG_CLOSURE: Response.NOTICE,
    # The head keeps R10 by itself, and no command could mend these.
    Fault.HEAD_SILENT: Response.ALARM,
    Fault.CONTROLLER_DUPLICATE: Response.ALARM,
    Fault.HEAD_DISAGREES: Response.ALARM,
    Fault.BARRIERS_LATE: Response.ALARM,
    Fault.CLOSED_BY_ORDER: Response.NOTICE,
    Fault.OUT_OF_SERVICE: Response.ALARM,
    # The time lost shows as silence or lag of the units, and is answered there.
    Fault.LOOP_OVERRUN: Response.ALARM,
    Fault.DISK_FAILED: Response.ALARM,
    Fault.STATE_DAMAGED: Response.ALARM,
    Fault.BALLAST_LOW: Response.NOTICE,
    Fault.BOND_RISING: Response.NOTICE,
    Fault.SHUNT_POOR: Response.NOTICE,
}


class Finding(NamedTuple):
    """A fault, and the id of the unit, probe, section, track or crossing that has it."""

    fault: Fault
    subject: str

    @property
    def response(self) -> Response:
        return RESPONSES[self.fault]
