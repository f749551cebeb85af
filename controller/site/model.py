"""The site file (docs/site-file.md): its keys, their ranges and their defaults."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from controller.measures import SYSTEMS, Measures, System
from controller.site.balise import Balise
from controller.site.circuits import Circuits
from controller.site.devices import Audio, Hioki, ModbusInputs, OutputModule
from controller.site.measured import MAX_ORIGIN_M, Measured, Position, from_the_road
from controller.tomlfile import Table

MAX_TRACKS = 16
MAX_SECTIONS = 48
MAX_PROBES = 48
MAX_UNITS = 64
MAX_SENSORS = 16
MAX_PARTS = 96
MAX_SWITCHES = 8
MAX_EXTRA_SHUNT_M = 300
CRYSTAL_PPM = 200.0
"""What two ordinary crystals, the unit's and the controller's, can differ by in a cabinet's heat and cold."""
SENSOR_CLEARANCE_M = 5.0
"""A bogie that reaches a sensor this far from the road has left the road."""


def _without(forbidden: str, why: str) -> AfterValidator:
    def check(text: str) -> str:
        if not text.isprintable() or text != text.strip() or any(c in forbidden for c in text):
            listed = "".join(f", {c!r}" for c in forbidden)
            raise ValueError(f"{why}; use no control characters or outer spaces{listed}")
        return text

    return AfterValidator(check)


_Text = Annotated[str, Field(min_length=1, max_length=64)]
Name = Annotated[_Text, _without("", "this id cannot be shown")]
TopicName = Annotated[_Text, _without("/+#", "this id would break an MQTT topic")]
FrameName = Annotated[_Text, _without(",:*$=", "this id would break a serial frame")]
Speed = Annotated[float, Field(ge=5, le=400)]
Hertz = Annotated[float, Field(ge=5, le=20_000)]
_SpeedOrPair = Annotated[
    Annotated[Speed, Tag("one")] | Annotated[list[Speed], Field(min_length=2, max_length=2), Tag("pair")],
    Discriminator(lambda value: "pair" if isinstance(value, list) else "one"),
]


class WarningTimes(Table):
    target_s: float = Field(ge=20, le=300)
    """The least warning for a train at steady speed (R3)."""
    minimum_s: float = Field(ge=20, le=300)
    """The warning that every train within `trains` gets, however it is driven (R2)."""
    backstop_s: float | None = Field(default=None, ge=0, le=300)
    """The warning that the relays give whatever the probes say (R12). By default, as much as costs nothing."""


class Trains(Measured):
    max_speed_kmh: Speed
    """The highest speed of any train, unless its track has its own."""
    max_accel_mps2: float = Field(gt=0, le=5)
    """The hardest acceleration of any train."""
    max_power_w_per_kg: float | None = Field(default=None, ge=0.5, le=200)
    """At the wheel. It limits acceleration at speed, which shortens closures."""
    may_set_back: bool = False
    """`minimum_s` also holds for a train that passes and comes back (R2). For shunting. It lengthens closures,
    and turns `early_release` off.
    """
    accept_standing_head: bool = False
    """The road may open for a stopped train whose tail is unmeasured. Risk: one that starts onto dirty rail, or runs
    onto it at under 40 km/h, seems to stand, and may get only the backstop.
    """
    accept_blind_entry: bool = False
    """Where no probe sees trains come to a boundary, as at a terminating shunt, they may still earn a waiver. Risk: a
    late outer relay, with dirt from the boundary on, can cost some seconds of warning; dirt with a drifting probe, most
    of it. So can a train that first shows beyond a probe which stands inside the outer section.
    """
    accept_unchecked_gain: bool = False
    """Where a probe's readings cannot tell distance from a change in its gain, as with one frequency, on
    terminated track, in rain or far from a lone probe, a train may still earn a waiver. Risk: dirt with a drifting
    probe leaves only the backstop.
    """
    accept_split_entry: bool = False
    """With relays and probes on different units, an entry may wait for the next reading. Risk: a train that comes out
    of dirt is warned for about 0.5 s later.
    """

    @property
    def max_speed_mps(self) -> float:
        return self.max_speed_kmh / 3.6


class Cable(Table):
    kind: Literal["cable"]
    length_km: float = Field(ge=0, le=50)
    ohm_per_km: float = Field(ge=0, le=10_000)
    """Of the loop."""
    nf_per_km: float = Field(default=0, ge=0, le=10_000)


class Transformer(Table):
    kind: Literal["transformer"]
    ratio: float = Field(ge=0.001, le=1000)
    """Step-down from the instrument to the rails."""


class Impedance(Table):
    """Resistance, inductance and capacitance in series."""

    ohm: float = Field(default=0, ge=0, le=1e9)
    mh: float = Field(default=0, ge=0, le=1e6)
    uf: float | None = Field(default=None, ge=1e-6, le=1e6)


class Branch(Impedance):
    """Resistance, inductance and capacitance in series, placed in the line or across it."""

    kind: Literal["series", "parallel"]
    """A branch in the line or across it. Its own three parts are in series."""


class Across(Impedance, Measured):
    """A bond, a capacitor or a terminating shunt, within 10% of these figures."""

    at_m: Position
    every_m: float | None = Field(default=None, ge=1, le=20_000)
    """It repeats at this step, as far as `to_m`."""
    to_m: Position | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.every_m is None) != (self.to_m is None):
            raise ValueError(f"{self.key('every_m')} and {self.key('to_m')} go together; give both, or neither")
        if not (self.ohm or self.mh or self.uf):
            raise ValueError("this is a short circuit; give it ohm, mh or uf")
        if (count := len(self.places_m)) > MAX_PARTS:
            cure = f"check {self.key('every_m')}"
            raise ValueError(f"this makes {count} parts, and the limit is {MAX_PARTS} on one track; {cure}")
        return self

    @property
    def places_m(self) -> list[float]:
        if self.every_m is None or self.to_m is None:
            return [self.at_m]
        span_m = self.to_m - self.at_m
        steps = range(int(abs(span_m) / self.every_m + 1e-6) + 1)
        return [round(self.at_m + math.copysign(step * self.every_m, span_m), 6) for step in steps]


class Feed(Table):
    source_ohm: float = Field(ge=0.001, le=1e9)
    """What closes the terminals while another probe measures."""
    chain: list[Annotated[Cable | Transformer | Branch, Field(discriminator="kind")]] = Field(max_length=16)
    """From the instrument to the rails. Empty means a four-wire probe; otherwise the leads' inductance is learned."""


class Section(Measured):
    id: Name
    from_m: Position
    to_m: Position


class Probe(Measured):
    id: FrameName
    at_m: Position
    feed: str
    """A name under `feeds`."""
    frequencies_hz: list[Hertz] = Field(min_length=1, max_length=8)
    """5 to 20,000 each. Up to 100 Hz is cab-signal current, which may come in pulses."""


class Sensor(Measured):
    id: FrameName
    at_m: Position


class Switch(Measured):
    """It has a contact if its id stands in a unit's `relays`. That reads 1 while it lies for the siding."""

    id: Name
    at_m: Position
    speed_kmh: Speed
    """The fastest that a train may take the siding."""
    leads: Literal["towards", "away"]
    """How a train that takes the siding moves, relative to the road."""


class Track(Measured):
    id: Name
    # A dump leaves it out, since its positions count from the road already.
    origin_m: float = Field(default=0, ge=-MAX_ORIGIN_M, le=MAX_ORIGIN_M, exclude=True)
    """The road's centre in the plan's own measure."""
    road_m: list[Position] = Field(min_length=2, max_length=2)
    """The road's edges, the lower first."""
    sections: Annotated[
        list[Section],
        Field(min_length=1, max_length=MAX_SECTIONS),
        AfterValidator(lambda sections: sorted(sections, key=lambda section: section.from_m)),
    ]
    """Track circuits that meet end to end."""
    probes: Annotated[
        list[Probe],
        Field(max_length=MAX_PROBES),
        AfterValidator(lambda probes: sorted(probes, key=lambda probe: probe.at_m)),
    ] = []
    """Without any, the relays alone work the track."""
    sensors: Annotated[
        list[Sensor],
        Field(max_length=MAX_SENSORS),
        AfterValidator(lambda sensors: sorted(sensors, key=lambda sensor: sensor.at_m)),
    ] = []
    early_release: bool = False
    """Lets the sensors and probes open the road before its section picks up."""
    max_speed_kmh: _SpeedOrPair | None = None
    """This track's line speed, or a pair for trains from the low and the high side."""
    joints_m: Annotated[list[Position], Field(max_length=MAX_SECTIONS + 1), AfterValidator(sorted)] = []
    """Insulated joints. A probe sees nothing past one."""
    across: list[Across] = Field(default=[], max_length=MAX_PARTS)
    """Bonds, capacitors and terminating shunts, within 10%: `ohm`, `mh` and `uf` in series."""
    switches: list[Switch] = Field(default=[], max_length=MAX_SWITCHES)
    """Where trains can leave an approach for a siding, or join it from one."""

    def place(self, table: Measured, key: str, at_m: float | None = None) -> str:
        """The position under this key, or another, as the site file would write it there; with its unit."""
        return f"{table.quoted(key, at_m, self.origin_m)} {table.written_in(key).length_unit}"

    def section_of(self, switch: Switch) -> int:
        return sum(section.to_m <= switch.at_m for section in self.sections[:-1])

    @property
    def parts(self) -> list[Across]:
        """`across`, one by one and in order along the track."""
        single = {"every_m": None, "to_m": None}
        parts = [row.model_copy(update=single | {"at_m": at_m}) for row in self.across for at_m in row.places_m]
        return sorted(parts, key=lambda part: part.at_m)

    @property
    def road_sensors(self) -> tuple[int, int] | None:
        """The index of the nearest sensor on each side that stands clear of the road, the low side's first."""
        low = [k for k, sensor in enumerate(self.sensors) if sensor.at_m <= self.road_m[0] - SENSOR_CLEARANCE_M]
        high = [k for k, sensor in enumerate(self.sensors) if sensor.at_m >= self.road_m[1] + SENSOR_CLEARANCE_M]
        return (low[-1], high[0]) if low and high else None

    @property
    def approaches_m(self) -> tuple[float, float]:
        """Track-circuited distance to the road from the low and from the high end."""
        return self.road_m[0] - self.sections[0].from_m, self.sections[-1].to_m - self.road_m[1]


class Unit(Table):
    id: FrameName
    port: str = Field(min_length=1, max_length=512)
    """A device, a pyserial URL such as `socket://HOST:PORT`, or an audio interface's name."""
    baud: int = Field(default=115_200, ge=300, le=12_000_000)
    """The same for all units on one port."""
    relays: list[str] = Field(default=[], max_length=MAX_TRACKS * (MAX_SECTIONS + MAX_SWITCHES) + 1)
    """Ids of sections, switches and `existing.contact`, in the order of the frame's relay field."""
    clock_ppm: float = Field(default=CRYSTAL_PPM, ge=CRYSTAL_PPM, le=2000)
    """How slow its clock may run. Raise it only if it has no crystal, since delay can pass for drift."""
    modbus: ModbusInputs | None = None
    """Given if the unit is a Modbus input module."""
    hioki: Hioki | None = None
    """Given if the unit is an LCR meter."""
    audio: Audio | None = None
    """Given if the unit is an audio interface."""

    @property
    def is_driven(self) -> bool:
        """Whether the controller works the device and makes its frames. Any other sends XS1 frames by itself."""
        return bool(self.modbus or self.hioki or self.audio)

    @property
    def named_probes(self) -> list[str]:
        """Those that the site file says it reads."""
        return [self.hioki.probe] if self.hioki else [wired.probe for wired in self.audio.probes] if self.audio else []


class Relays(Measured):
    drop_s: float = Field(default=0.5, ge=0, le=10)
    """The longest a relay takes to drop."""
    pick_up_s: float = Field(default=1.0, ge=0, le=30)
    """The longest a relay takes to pick up."""
    extra_shunt_m: float = Field(default=40, ge=0, le=MAX_EXTRA_SHUNT_M)
    """How far outside its section an axle can hold a relay down. Computed, given `circuits.generators`."""


class Barriers(Table):
    delay_s: float = Field(default=4, ge=0, le=120)
    """From the first flash until the barriers start down."""
    lower_s: float = Field(default=8, gt=0, le=120)
    """The time that they take to come down."""
    raise_s: float = Field(default=6, gt=0, le=120)
    """The time that they take to rise."""


class Timers(Table):
    link_s: float = Field(default=0.08, ge=0, le=5)
    """From a measurement until its frame is received, for the quickest frames."""
    output_s: float = Field(default=0.2, ge=0, le=5)
    """From a command until the lamps are lit."""
    probe_silent_s: float = Field(default=3, ge=1, le=120)
    """How long a probe may give no tonal reading."""
    leaving_s: float | None = Field(default=None, ge=1, le=600)
    """How long a leaving train may go unmeasured before it counts as approaching (R9). By default, its
    section and `extra_shunt_m` at 8 km/h.
    """
    lost_s: float | None = Field(default=None, ge=120, le=86_400)
    """A vanished train is forgotten once all has read clear this long (R6). Risk: it may still be there."""
    long_closure_s: float = Field(default=600, ge=30, le=86_400)
    """A longer closure raises an alarm."""


class RailImpedance(Table):
    hz: Hertz
    ohm_per_km: float = Field(ge=0.01, le=1000)
    degrees: float = Field(ge=1, le=89.9)


class Rails(Table):
    impedance: list[RailImpedance] = Field(default=[], max_length=32)
    """Loop impedance, in place of the built-in table. Calibration starts from it."""


class Mqtt(Table):
    broker: str = "mqtt://127.0.0.1:1883"
    """Or `mqtts://`. Never with a password."""
    health_s: float = Field(default=10, ge=1, le=3600)
    """Seconds between `health` messages."""


class Recorder(Table):
    budget_mb: float = Field(default=2000, ge=1, le=1e7)
    """The most that captures and logs may take under `--state`."""


class Preemption(Table):
    lead_s: float = Field(gt=0, le=120)
    """How long before the warning nearby road traffic lights are told."""


class Existing(Table):
    """The crossing that is already there, for a shadow trial to be set beside."""

    contact: Name
    """The id of the existing crossing's control relay in a unit's `relays`."""
    warns_when: Literal["dropped", "energised"] = "dropped"
    """That relay's state during a warning."""


class Display(Table):
    units: System | None = None
    """What `check`, the page and the report answer in. By default, the units of this file."""


class Site(Table):
    format: Literal[1]
    id: TopicName
    """The crossing's name in MQTT topics."""
    warning: WarningTimes
    trains: Trains
    feeds: dict[str, Feed] = Field(default={}, max_length=MAX_TRACKS * MAX_PROBES)
    """One `[feeds.NAME]` for each kind of probe connection."""
    tracks: list[Track] = Field(min_length=1, max_length=MAX_TRACKS)
    units: list[Unit] = Field(min_length=1, max_length=MAX_UNITS)
    relays: Relays = Relays()
    barriers: Barriers = Barriers()
    timers: Timers = Timers()
    rails: Rails = Rails()
    mqtt: Mqtt = Mqtt()
    recorder: Recorder = Recorder()
    preemption: Preemption | None = None
    outputs: OutputModule | None = None
    circuits: Circuits | None = None
    balise: Balise | None = None
    existing: Existing | None = None
    display: Display = Display()

    @model_validator(mode="before")
    @classmethod
    def _without_origins(cls, data: Any) -> Any:
        return from_the_road(data) if isinstance(data, dict) else data

    @property
    def measures(self) -> Measures:
        """The units to answer a person in. Positions count from the road."""
        if self.display.units:
            return SYSTEMS[self.display.units]
        return Measures(
            feet=any(section.written_in("to_m").feet for track in self.tracks for section in track.sections),
            mph=any(table.written_in("max_speed_kmh").mph for table in (self.trains, *self.tracks)),
        )

    def measures_on(self, track: Track) -> Measures:
        """The same, with positions as this track's plan counts them."""
        return self.measures.counted_from(track.origin_m)

    def shown_in(self, units: System | None) -> Self:
        """The same site, answering in these units if any are given."""
        return self.model_copy(update={"display": Display(units=units)}) if units else self

    def trains_on(self, track: Track, side: int = 0) -> Trains:
        """The envelope of trains that come from this side of the road; with no side, of any train on the track."""
        kmh = track.max_speed_kmh
        if isinstance(kmh, list):
            kmh = kmh[side > 0] if side else max(kmh)
        return self.trains if kmh is None else self.trains.model_copy(update={"max_speed_kmh": kmh})

    @property
    def samples_mb(self) -> float:
        return sum(unit.audio.samples_mb for unit in self.units if unit.audio)

    def has_contact(self, switch: Switch) -> bool:
        return any(switch.id in unit.relays for unit in self.units)

    @property
    def fastest(self) -> Trains:
        """The envelope of any train on any track."""
        return max((self.trains_on(track) for track in self.tracks), key=lambda trains: trains.max_speed_kmh)
