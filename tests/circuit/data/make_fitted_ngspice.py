"""Solve the layouts with joints and parts with ngspice, and write fitted-ngspice.csv beside this file.

Run it from the project's root, as `python -m tests.circuit.data.make_fitted_ngspice`, with ngspice installed. It shares
only the site file's reader with the solvers. The rails are a ladder of short steps, and end in their surge impedance.
"""

import cmath
import csv
import itertools
import math
import re
import subprocess
from pathlib import Path

import numpy as np

from controller.loading import load_design
from controller.site.model import Branch
from tests.circuit.data.make_modes_ngspice import HERE, Netlist, at

TABLE = np.array([(25, 0.5, 52), (50, 0.8, 65), (420, 4.9, 79), (480, 5.4, 80), (580, 6.2, 80), (720, 7.4, 80.5)]).T
CASES = {"coded-track": ("a", 20), "terminated-track": ("w", 0), "compensated-track": ("a4", 20)}
"""By site: the probe, and the microhenries in its leads."""
SHUNTS_M = ([], [-950], [-611], [-833, 240], [-60], [0])
GAP_M = 0.001


def solve(site, source, leads_uh, hz, ballast_ohm_km, shunts_m):
    track, net, omega = site.tracks[0], Netlist(), 2 * math.pi * hz
    rail = cmath.rect(np.interp(hz, TABLE[0], TABLE[1]), math.radians(np.interp(hz, TABLE[0], TABLE[2]))) / 1000
    low_m, high_m = track.sections[0].from_m, track.sections[-1].to_m
    gaps = [(at_m - GAP_M, at_m + GAP_M) for at_m in track.joints_m]
    grid_m = sorted({*range(int(low_m), int(high_m) + 1), *itertools.chain(*gaps)} - set(track.joints_m))
    for start_m, end_m in itertools.pairwise(grid_m):
        if (start_m, end_m) not in gaps:
            series = rail * (end_m - start_m)
            part = Branch(kind="series", ohm=series.real, mh=1000 * series.imag / omega)
            net.branch(at("a", start_m), at("a", end_m), part)
            for end in (start_m, end_m):
                net.add("R", at("a", end), 0, 2000 * ballast_ohm_km / (end_m - start_m))
    surge = cmath.sqrt(rail * 1000 * ballast_ohm_km)
    for end_m in (grid_m[0], grid_m[-1]):
        net.branch(at("a", end_m), 0, Branch(kind="parallel", ohm=surge.real, mh=1000 * surge.imag / omega))
    for part in track.parts:
        net.branch(at("a", part.at_m), 0, part)
    for at_m in shunts_m:
        net.add("R", at("a", at_m), 0, 0.06)
    meters = {}
    for probe in track.probes:
        feed = site.feeds[probe.feed]
        leads = [Branch(kind="series", mh=leads_uh / 1000)] * bool(leads_uh)
        feed = feed.model_copy(update={"chain": [*feed.chain, *leads]})
        meters[probe.id] = net.feed(feed, at("a", probe.at_m), 0, int(probe is source))
    control = [".option noopac", ".control", "set numdgt=15", f"ac lin 1 {hz} {hz}", f"print i({meters[source.id]})"]
    text = "\n".join([*net.lines, *control, "quit", ".endc", ".end", ""])
    output = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, check=True).stdout
    amps = complex(*map(float, re.search(r"i\(\w+\) = (\S+),(\S+)", output).groups()))
    return -1 / amps - site.feeds[source.feed].source_ohm


if __name__ == "__main__":
    with (HERE / "fitted-ngspice.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        head = "site leads_uh probe frequency_hz ballast_ohm_km axles_m axle_ohm re_ohm im_ohm"
        writer.writerow(head.split())
        for name, (probe_id, leads_uh) in CASES.items():
            site = load_design(Path(f"configs/sites/{name}.toml"))
            probe = next(probe for probe in site.tracks[0].probes if probe.id == probe_id)
            for hz, ballast, shunts_m in itertools.product(probe.frequencies_hz, (0.8, 50), SHUNTS_M):
                ohm, axles = solve(site, probe, leads_uh, hz, ballast, shunts_m), " ".join(map(str, shunts_m))
                writer.writerow(
                    [name, leads_uh, probe_id, hz, ballast, axles, 0.06, f"{ohm.real:.8g}", f"{ohm.imag:.8g}"]
                )
