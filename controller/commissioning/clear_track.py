"""Whether each probe's clear-track reading fits its feed, as judged by the controller's own calibration."""

from collections.abc import Collection, Iterator

import numpy as np

from controller.circuit.layout import Layout
from controller.circuit.network import Network
from controller.commissioning.findings import Finding, listed, note, ok, problem
from controller.commissioning.history import Readings
from controller.faults import Fault
from controller.sensing.calibration import Calibration
from controller.sensing.fitting import Evidence
from controller.sensing.probes import NOISE_FLOOR
from controller.site.model import Site, Track

_FITTINGS = {
    Fault.JOINT_FAILED: "the readings show the line past a joint; test its joints and bonds, or correct joints_m",
    Fault.PART_OPEN: "the readings do not show one of the parts across its rails; check its leads, or correct across",
}
_ROUNDS = 24
_ROUND_S = 0.5
_MAX_OHM = 1e9
# The median distance of complex Gaussian noise from its centre, in standard deviations of each part.
_MEDIAN_SIGMAS = 1.18


def clear_track_findings(site: Site, track: Track, readings: Readings, suspects: Collection[str]) -> Iterator[Finding]:
    """`suspects` are probes already found at fault, which are left out."""
    layout = Layout(site, track)
    evidence = _evidence(layout, readings, suspects)
    if not evidence.channels:
        text = f"track {track.id}: no readings with every relay up, so the feeds were not checked"
        yield note("feeds-unchecked", [track.id], text)
        return
    calibration = _calibrated(layout, evidence)
    if _fits(calibration):
        heard = len(set(layout.channel_probe[evidence.channels].tolist()))
        yield ok("feeds", [track.id], f"track {track.id}: the clear-track readings of {heard} probes fit their feeds")
    else:
        yield from _misfits(layout, evidence, calibration)


def _evidence(layout: Layout, readings: Readings, suspects: Collection[str]) -> Evidence:
    channels, centres, noises = [], [], []
    for index, channel in enumerate(layout.channels):
        name = layout.track.probes[channel.probe].id
        series = readings.get(name, {}).get(layout.hz[channel.frequency])
        if series is None or name in suspects:
            continue
        parts = np.clip([series.ohm.real, series.ohm.imag], -_MAX_OHM, _MAX_OHM)
        centre = complex(*np.median(parts, axis=1))
        scatter = np.median(np.abs(parts[0] + 1j * parts[1] - centre)) / _MEDIAN_SIGMAS / max(abs(centre), 1e-9)
        channels.append(index)
        centres.append(centre)
        # The median of one or two readings may be a wild one.
        noises.append(min(max(scatter, NOISE_FLOOR if len(series.ohm) > 2 else 0.05), 0.1))
    return Evidence(channels, np.array(centres, dtype=complex), np.array(noises), np.zeros(len(channels)), [])


def _calibrated(layout: Layout, evidence: Evidence) -> Calibration | None:
    """None if the readings are too far from anything possible."""
    unheard = set(range(len(layout.probe_m))) - set(layout.channel_probe[evidence.channels].tolist())
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            calibration = Calibration(layout)
            for count in range(_ROUNDS):
                calibration.update(count * _ROUND_S, evidence, unheard)
                while calibration.inquiring:
                    calibration.inquire()
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    return calibration


def _fits(calibration: Calibration | None) -> bool:
    return bool(
        calibration and calibration.ready and not calibration.findings() and not calibration.doubts.misfit_probes
    )


def _without_bystanders(layout: Layout, evidence: Evidence, wrong: list[int]) -> list[int]:
    """A bad feed loads its neighbours too, and one of them may have been blamed before it was."""
    for probe in list(wrong):
        others = [channel for other in wrong if other != probe for channel in layout.probe_channels[other]]
        if others and _fits(_calibrated(layout, evidence.without(others))):
            wrong = [other for other in wrong if other != probe]
    return wrong


def _misfits(layout: Layout, evidence: Evidence, calibration: Calibration | None) -> Iterator[Finding]:
    track = layout.track
    heard = set(layout.channel_probe[evidence.channels].tolist())
    wrong = sorted({*calibration.doubts.wrong, *calibration.doubts.misfit_probes}) if calibration else []
    broken = sorted(calibration.broken) if calibration else []
    fittings = [one for one in calibration.findings() if one.fault in _FITTINGS] if calibration else []
    for fault, name in fittings:
        yield problem(fault.value, [name], f"section {name}: {_FITTINGS[fault]}")
    if fittings and not (wrong or broken):
        return
    if calibration is None or not (wrong or broken) or len(wrong) + len(broken) > max(len(heard) / 3, 2):
        feeds = dict.fromkeys(track.probes[probe].feed for probe in wrong or sorted(heard))
        text = f"track {track.id}: the clear-track readings do not fit the site file; check feeds {listed(feeds)}"
        text += " (transformer ratio, series resistor, cable), the probes' at_m, joints_m and across, "
        text += "and that nothing stands on the rails"
        yield problem("feeds-misfit", [track.id], text)
        return
    expected = Network(layout).solve(calibration.belief.mean).ohm[evidence.channels]
    misses = np.abs(evidence.ohm - expected) / np.abs(expected)
    for index in _without_bystanders(layout, evidence, wrong):
        row = int(np.argmax(misses * (layout.channel_probe[evidence.channels] == index)))
        probe, hz = track.probes[index], layout.hz[layout.channel_frequency[evidence.channels[row]]]
        text = f"probe {probe.id}: on clear track it reads {_ohms(evidence.ohm[row])} at {hz:g} Hz, where its feed "
        text += f"{probe.feed!r} should give about {_ohms(expected[row])}; check its cable, transformer and rail leads"
        yield problem("probe-misfit", [probe.id], text)
    for index in broken:
        name = track.sections[index].id
        yield problem("rail-resistance", [name], f"section {name}: its rails have extra resistance; check the bonds")


def _ohms(value: complex) -> str:
    return f"{value.real:.4g}{value.imag:+.4g}j ohm"
