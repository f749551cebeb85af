from controller.core.supply import SupplyWatch
from tests.vital.bench import Bench, scan, scans


class Supplied(Bench):
    def __init__(self):
        super().__init__()
        self.supply = SupplyWatch(self.track)
        self.relays("-")

    def relays(self, story, each_s=0.5):
        for down in scans(story):
            for _ in range(round(each_s / 0.5)):
                self.now_s += 0.5
                self.supply.read(self.now_s, down)
                if not self.supply.dead:
                    scan(self.track, self.now_s, down)
        return self


def test_r6_whole_approach_that_drops_at_once_is_an_outage_and_leaves_nothing_behind():
    bench = Supplied().relays("1 0123")
    assert bench.supply.dead == {0, 1, 2, 3}
    assert bench.relays("0123", 10).relays("2 - - -").supply.dead
    assert not bench.relays("-").supply.dead
    assert bench.states == []


def test_r6_failed_supply_does_not_erase_a_train_that_cannot_have_left():
    bench = Supplied().relays("8 78 7", 3).relays("01237")
    assert bench.supply.dead == {0, 1, 2, 3}
    assert bench.relays("-", 3).states == [(7, "missing")]


def test_r7_long_train_that_fills_an_approach_is_no_failure():
    bench = Supplied().relays("0 01 012 0123", 10)
    assert not bench.supply.dead
    assert bench.states == [(0, "approaching")]


def test_r6_relays_that_drop_as_their_unit_dies_are_no_train():
    bench = Supplied().relays("012")
    bench.now_s += 5
    assert bench.relays("-").states == []


def test_r6_approach_that_is_found_down_after_an_outage_has_lost_its_supply():
    bench = Supplied()
    bench.now_s += 5
    assert bench.relays("5678").supply.dead == {5, 6, 7, 8}
    assert bench.relays("-", 3).states == []
