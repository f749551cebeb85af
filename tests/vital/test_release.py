"""The one exception to R4. The road's section reaches 15 m from its middle, and the sensors stand at 7 m."""

import pytest

from tests.vital.bench import Bench, both_ends, no_probes

OCCUPIED = "the road is occupied"


class Counted(Bench):
    """A train of two bogies, whose tail has just cleared the road at 4 m/s."""

    def __init__(self, release_m=(-7, 7), **settings):
        super().__init__(release_m=release_m)
        self.settings = {"miscount": (0, 0), "age_s": 0, "vetoed": False, "may_begin": True} | settings
        self.drive(30, 80, no_probes).drive(4, 104)

    def step(self, speed_mps, probes=both_ends):
        super().step(speed_mps, probes)
        settings, bogies_m = self.settings, (self.high_m, self.high_m - self.length_m)
        low, high = (10 + sum(at_m > sensor_m for at_m in bogies_m) for sensor_m in (-7, 7))
        extra = settings["miscount"] if self.high_m > 0 else (0, 0)
        counts = self.now_s - settings["age_s"], low + extra[0], high + extra[1]
        self.track.count(self.now_s, counts, vetoed=settings["vetoed"], may_begin=settings["may_begin"])


def test_r4_matching_count_and_a_measured_tail_release_the_road_early():
    bench = Counted()
    assert bench.reason == OCCUPIED
    assert bench.drive(4, 111).reason is None
    assert 4 in bench.track.down
    assert bench.kernel.reason(bench.now_s, no_waivers={"1"}) == f"track 1: {OCCUPIED}"
    assert not bench.drive(4, 120).track.release.holds
    assert bench.reason is None


@pytest.mark.parametrize(
    "against",
    [
        {"release_m": None},
        {"miscount": (1, 0)},
        {"miscount": (-2, -2)},
        {"age_s": 0.7},
        {"vetoed": True},
        {"may_begin": False},
    ],
    ids=str,
)
def test_r4_stands_if_anything_speaks_against_a_release(against):
    assert Counted(**against).drive(4, 112).reason == OCCUPIED


def test_r4_count_alone_releases_nothing():
    assert Counted().drive(4, 112, no_probes).reason == OCCUPIED


@pytest.mark.parametrize("change", [{"miscount": (1, 1)}, {"vetoed": True}], ids=str)
def test_r4_release_that_has_ended_is_not_given_again(change):
    bench = Counted().drive(4, 111)
    sound = bench.settings
    bench.settings = sound | change
    assert bench.drive(4, 112).reason == OCCUPIED
    bench.settings = sound
    assert bench.drive(4, 114).reason == OCCUPIED


def test_r4_release_holds_for_a_tail_that_stands_and_ends_when_it_moves_back():
    bench = Counted().drive(4, 111).drive(2, 113).drive(1, 114).stand(5)
    assert bench.reason is None
    assert bench.drive(-1, 111).reason == OCCUPIED
