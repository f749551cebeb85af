"""How a track's switches lie, and what a train that joins by one can be given."""

from collections.abc import Iterator

from controller.core.planning import TICK_S, envelope_of
from controller.site.model import Site, Switch, Track
from controller.site.rules import detection_delay_s
from controller.vital.plan import Mark

_LONGEST_S = 4096.0
_HALVINGS = 20


def joining_warning_s(site: Site, track: Track, switch: Switch) -> float:
    """It drops the relay at the switch, and runs flat out from the switch's speed, or from a stand if it must turn."""
    side = 1 if switch.at_m > track.road_m[1] else -1
    envelope = envelope_of(site, track, side)
    speed_mps = min(switch.speed_kmh / 3.6, envelope.speed_mps) * (switch.leads == "away")
    start = Mark(-abs(switch.at_m - track.road_m[side > 0]), speed_mps, 0.0)
    run_s = 0.0
    for step_s in (_LONGEST_S / 2**k for k in range(_HALVINGS)):
        run_s += step_s * (envelope.run_on(start, run_s + step_s).at_m < 0)
    return max(run_s - detection_delay_s(site) - TICK_S, 0.0)


def is_near(site: Site, track: Track, switch: Switch) -> bool:
    return joining_warning_s(site, track, switch) < site.warning.minimum_s


class Switches:
    def __init__(self, site: Site, track: Track) -> None:
        self._switches, self._sections = track.switches, [track.section_of(switch) for switch in track.switches]
        self._near = [is_near(site, track, switch) for switch in track.switches]
        self._blind = frozenset(track.section_of(s) for s in track.switches if not site.has_contact(s))
        self._contacts: dict[int, tuple[float, str]] = {}
        self._thrown: set[int] = set()

    @property
    def sidings(self) -> frozenset[int]:
        """The sections in which a switch lies for its siding, or has no contact to say that it does not."""
        return self._blind.union(self._sections[k] for k, (_, state) in self._contacts.items() if state == "1")

    def read(self, t_s: float, index: int, state: str) -> None:
        if state != self._contacts.get(index, (t_s, "0"))[1] and state != "0":
            self._thrown.add(self._sections[index])
        self._contacts[index] = t_s, state

    def take_thrown(self) -> set[int]:
        """The sections in which a switch has left the main line since this was last asked."""
        thrown, self._thrown = self._thrown, set()
        return thrown

    def objections(self, since_s: float) -> Iterator[str]:
        """A train from a near siding could not be warned for in time, so the warning begins with the throw."""
        for index, (read_s, state) in self._contacts.items():
            if self._near[index] and state != "0" and read_s >= since_s:
                yield f"switch {self._switches[index].id} does not lie for the main line"
