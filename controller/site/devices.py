"""The site file's tables for bought-in devices (docs/hardware.md)."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from controller.tomlfile import Table
from hardware.audio.plan import MAX_RATE_HZ, MIN_RATE_HZ

MAX_INPUT_SPAN = 2000
MAX_AUDIO_PROBES = 8
ALL_RELAYS = 0xFF

Number = Annotated[int, Field(ge=0, le=0xFFFF)]


class ModbusDevice(Table):
    protocol: Literal["rtu", "tcp"]
    """`rtu` on a serial line or through a transparent device server; `tcp` for Modbus TCP."""
    address: int = Field(default=1, ge=0, le=255)
    """The device's address, or unit identifier."""
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    def byte_s(self, baud: int) -> float:
        """The time that one byte takes on the wire."""
        return 0.0 if self.protocol == "tcp" else (9 + (self.parity != "none") + self.stop_bits) / baud


class ModbusInputs(ModbusDevice):
    """Relay contacts on the discrete inputs of a Modbus module. Inputs are counted from 0."""

    front: list[Number] = Field(min_length=1, max_length=MAX_INPUT_SPAN)
    """For each of the unit's relays, the input that is on while it is up."""
    back: list[Number] = Field(default=[], max_length=MAX_INPUT_SPAN)
    """For each of the unit's relays, the input that is on while it is down."""


class Hioki(Table):
    """A Hioki IM3533 or IM3536 LCR meter."""

    probe: str
    """The probe that it measures, at each of its frequencies in turn."""


Channel = Annotated[int, Field(ge=0, le=63)]


class AudioProbe(Table):
    """Channels are counted from 0."""

    probe: str
    output: Channel
    voltage: Channel
    current: Channel
    full_scale_v: float = Field(ge=0.001, le=10_000)
    """The peak at the probe's terminals that fills the voltage input."""
    full_scale_a: float = Field(ge=0.000001, le=1000)
    """The same for the current input."""
    drive: float = Field(default=0.5, ge=0.001, le=0.95)
    """The peak of its tones together, as a share of the output's full scale."""


class Audio(Table):
    """An audio interface, which sends each probe's tones and samples its voltage and current."""

    mains_hz: float = Field(ge=16, le=70)
    """The interference to reject, with its harmonics."""
    probes: list[AudioProbe] = Field(min_length=1, max_length=MAX_AUDIO_PROBES)
    rate_hz: float | None = Field(default=None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """By default, the device's own."""
    calibration: str | None = Field(default=None, min_length=1, max_length=4096, pattern=r"^[^\x00]*$")
    """The file that `crossing calibrate` writes, relative to the site file."""
    samples_mb: float = Field(default=0, ge=0, le=1e7)
    """The part of `recorder.budget_mb` that keeps raw samples around each passage."""

    @property
    def shape(self) -> tuple[int, int]:
        """The inputs and outputs that the interface must have."""
        inputs = [channel for wired in self.probes for channel in (wired.voltage, wired.current)]
        return 1 + max(inputs), 1 + max(wired.output for wired in self.probes)


class Coils(Table):
    """Counted from 0. Energised means open."""

    lights: Number
    bell: Number
    barriers: Number
    traffic: Number | None = None
    """Energised while nearby road traffic lights need not be pre-empted."""
    gates_down: Number | None = None
    """Energised while the barriers are told to be down and are proved so, for those traffic lights."""


class Feedback(Table):
    """Discrete inputs, counted from 0."""

    lights: Number
    """On, steadily, while the lamps are proved to flash."""
    barriers_down: Number
    barriers_up: Number


class Watchdog(Table):
    register_at: Number = Field(alias="register")
    """The holding register of the module's watchdog time, counted from 0."""
    tick_s: float = Field(ge=0.0001, le=1)
    """What a value of 1 in that register means."""


class OutputModule(ModbusDevice):
    """The Modbus module through which `crossing signal` drives lamps, bell and barriers."""

    port: str = Field(min_length=1, max_length=512)
    baud: int = Field(default=115_200, ge=300, le=12_000_000)
    failsafe: Literal["pulse", "watchdog"]
    """What drops the coils when the head dies: timed pulses, or the module's watchdog."""
    hold_s: float = Field(default=0.5, ge=0.3, le=1)
    """How long a coil may stay energised after the head's last word."""
    watchdog: Watchdog | None = None
    coils: Coils
    inputs: Feedback

    @property
    def names_all_relays(self) -> bool:
        """On a module that takes pulses, coil 255 stands for every relay."""
        return self.failsafe == "pulse" and ALL_RELAYS in self.coils.model_dump().values()


def span(numbers: Sequence[int]) -> int:
    return max(numbers) - min(numbers) + 1
