import json
import tracemalloc

import pytest

from controller.service.receiver import Receiver
from controller.signing import signed

KEY, TOPIC, BOOT = b"k" * 32, "crossing/km142/command", "boot-1"


def command(counter=1, seq=1, *, key=KEY, topic=TOPIC, **changes):
    body = {"seq": seq, "warning": False, "valid_ms": 1000, "run": "r", "head_boot": BOOT, "head_counter": counter}
    return json.dumps(signed(key, topic, body | changes) if key else body | changes).encode()


@pytest.fixture
def lease():
    """One whose first report went out at 10 s."""
    lease = Receiver(KEY, TOPIC, BOOT)
    assert lease.issue(10.0) == 1
    return lease


def test_head_starts_closed():
    lease = Receiver(KEY, TOPIC, BOOT)
    assert not lease.is_open(-1e9)
    assert not lease.traffic_free(0)
    assert (lease.ignored, lease.receipt) == (0, {})


@pytest.mark.parametrize(("valid_ms", "ends_s"), [(500, 10.5), (1000, 11), (60_000, 11)])
def test_lease_runs_from_the_echoed_report_for_a_second_at_most(lease, valid_ms, ends_s):
    assert lease.hear(10.25, command(valid_ms=valid_ms)) is None
    assert lease.is_open(ends_s - 1e-6)
    assert not lease.is_open(ends_s)
    assert lease.ignored == 0


def test_open_that_is_valid_for_no_time_ends_the_lease(lease):
    lease.hear(10.1, command(seq=0))
    assert lease.is_open(10.1)
    lease.hear(10.2, command(seq=1, valid_ms=0))
    assert not lease.is_open(10.2)


def test_each_new_open_renews_the_lease(lease):
    lease.hear(10.1, command(1, 1))
    lease.hear(10.6, command(lease.issue(10.5), 2))
    assert lease.is_open(11.4)


def test_open_may_echo_an_earlier_report_than_the_latest(lease):
    assert lease.issue(10.9) == 2
    assert lease.hear(10.9999, command(1)) is None
    assert lease.is_open(10.9999)


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (command(key=None), "not signed"),
        (command(key=b"another key"), "not signed"),
        (command(topic="crossing/km143/command"), "not signed"),
        (command(topic="crossing/km142/ack"), "not signed"),
        (command(warning=True).replace(b"true", b"false"), "not signed"),
        (command()[:-1], "not signed"),
        (b"", "not signed"),
        (command(head_boot="boot-0"), "not an answer"),
        (command(2), "not an answer"),
        (command(True), "not an answer"),
        (command([1]), "not an answer"),
        (command(warning=0), "malformed"),
        (command(warning=None), "malformed"),
        (command(seq="1"), "malformed"),
        (command(seq=True), "malformed"),
        (command(valid_ms=float("nan")), "malformed"),
        (command(valid_ms=-1), "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_open_that_is_unsigned_damaged_or_meant_for_another_is_ignored(lease, data, why):
    assert lease.hear(10.1, data).startswith(why)
    assert not lease.is_open(10.1)
    assert lease.ignored == 1


@pytest.mark.parametrize("still_reporting", [True, False])
def test_delayed_open_is_ignored(lease, still_reporting):
    if still_reporting:
        lease.issue(11.0)
    assert lease.hear(11.0, command()).startswith("not an answer")
    assert not lease.is_open(11.0)


def test_repeated_or_overtaken_open_is_ignored(lease):
    lease.hear(10.1, command(1, 5, preempt=True))
    assert lease.hear(10.2, command(1, 5)) == lease.hear(10.2, command(1, 4)) == "repeated or overtaken"
    assert not lease.traffic_free(10.2)
    assert lease.ignored == 2


@pytest.mark.parametrize("key", [KEY, None])
def test_any_warning_closes_and_only_an_open_from_after_it_reopens(lease, key):
    lease.hear(10.1, command(1, 1))
    assert lease.hear(10.2, command(1, 2, warning=True, key=key)) is None
    assert not lease.is_open(10.2)
    lease.hear(10.3, command(1, 3))
    assert not lease.is_open(10.3)
    lease.hear(10.5, command(lease.issue(10.4), 4))
    assert lease.is_open(10.5)


def test_open_from_before_the_controllers_restart_cannot_overtake_its_first_warning(lease):
    lease.hear(10.2, command(1, 1, warning=True, run="new"))
    lease.hear(10.3, command(1, 500, run="old"))
    assert not lease.is_open(10.3)


def test_restarted_controller_is_obeyed_although_it_counts_from_one(lease):
    lease.hear(10.1, command(1, 500, run="old"))
    assert lease.hear(15.1, command(lease.issue(15.0), 1, run="new")) is None
    assert lease.is_open(15.1)


@pytest.mark.parametrize(("changes", "free"), [({}, True), ({"preempt": False}, True), ({"preempt": True}, False)])
def test_road_traffic_is_free_only_under_a_lease_that_does_not_preempt(lease, changes, free):
    lease.hear(10.1, command(**changes))
    assert lease.traffic_free(10.1) is free
    assert not lease.traffic_free(11.0)


def test_receipt_is_for_a_live_command_while_there_is_one(lease):
    lease.hear(10.0, command(0, 7, warning=True, head_boot=None))
    assert lease.receipt == {"command_run": "r", "command_seq": 7}
    lease.hear(10.1, command(1, 8))
    lease.hear(10.2, command(1, 9))
    lease.hear(10.3, command(1, 10, key=None))
    lease.hear(10.99, command(0, 2, run="old"))
    assert lease.receipt == {"command_run": "r", "command_seq": 9}
    lease.hear(11.0, command(0, 1, run="new"))
    assert lease.receipt == {"command_run": "new", "command_seq": 1}


def test_old_reports_are_forgotten(lease):
    tracemalloc.start()
    for step in range(2000):
        lease.issue(10 + step / 10)
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 40_000
