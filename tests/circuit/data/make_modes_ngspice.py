"""Solve track circuits with ngspice, as two rails over earth, and write modes-ngspice.csv beside this file.

Run it from the project's root with ngspice installed. It shares only the site file's reader with the model.
Each row is the receiver's current for one volt at the generator, or for "cab" the rail current ahead of a
shunt at `at_m` for one volt at the section's other end. "coupled" is a break with the rails' inductances coupled.
"""

import cmath
import csv
import itertools
import math
import re
import subprocess
from pathlib import Path

from controller.loading import load_design
from controller.site.model import Feed

HERE = Path(__file__).parent
RAILS = {25: (0.5, 52), 50: (0.8, 65), 420: (4.9, 79), 720: (7.4, 80.5), 780: (7.9, 81)}
TYPICAL = Feed.model_validate(
    {
        "source_ohm": 140,
        "chain": [
            {"kind": "cable", "length_km": 1, "ohm_per_km": 47, "nf_per_km": 50},
            {"kind": "transformer", "ratio": 38},
            {"kind": "series", "ohm": 0.3},
        ],
    }
)
STEP_M = 10
BREAK_M = 0.01


class Netlist:
    def __init__(self):
        self.lines = ["track circuit"]
        self._numbers = itertools.count(1)

    def node(self):
        return f"n{next(self._numbers)}"

    def add(self, kind, *words):
        name = f"{kind}{next(self._numbers)}"
        self.lines.append(" ".join([name, *map(str, words)]))
        return name

    def branch(self, start, end, part):
        values = (("R", part.ohm), ("L", part.mh * 1e-3), ("C", (part.uf or 0) * 1e-6))
        present = [(kind, value) for kind, value in values if value]
        for index, (kind, value) in enumerate(present, start=1):
            after = end if index == len(present) else self.node()
            self.add(kind, start, after, value)
            start = after

    def feed(self, feed, rail_a, rail_b, volts):
        """Equipment and feed, with the second rail as their return. Gives the name of the ammeter."""
        source, node = self.node(), self.node()
        meter = self.add("V", source, rail_b, "dc 0 ac", volts)
        self.add("R", source, node, feed.source_ohm)
        for part in feed.chain:
            node = self._part(part, node, rail_b)
        self.add("V", node, rail_a, "dc 0")
        return meter

    def _part(self, part, node, back):
        if part.kind == "parallel":
            self.branch(node, back, part)
            return node
        after = self.node()
        if part.kind == "series":
            self.branch(node, after, part)
        elif part.kind == "transformer":
            winding = self.node()
            self.add("E", winding, back, node, back, 1 / part.ratio)
            self.add("F", node, back, self.add("V", winding, after, "dc 0"), 1 / part.ratio)
        else:
            for index in range(5):
                middle, end = self.node(), after if index == 4 else self.node()
                self.add("R", node, middle, part.ohm_per_km * part.length_km / 10)
                self.add("C", middle, back, part.nf_per_km * 1e-9 * part.length_km / 5)
                self.add("R", middle, end, part.ohm_per_km * part.length_km / 10)
                node = end
        return after

    def rails(self, start_m, end_m, hz, ballast_ohm_km, coupling):
        """Each rail has half the loop's impedance, and leaks to earth through half the ballast."""
        km = (end_m - start_m) / 1000
        loop_ohm = cmath.rect(RAILS[hz][0], math.radians(RAILS[hz][1])) * km
        coils = []
        for rail in "ab":
            start, middle, end = at(rail, start_m), self.node(), at(rail, end_m)
            self.add("R", start, middle, loop_ohm.real / 2)
            coils.append(self.add("L", middle, end, loop_ohm.imag / 2 / (2 * math.pi * hz) / (1 - coupling)))
            for node in (start, end):
                self.add("R", node, 0, ballast_ohm_km / km)
        if coupling:
            self.add("K", *coils, coupling)

    def amps(self, meter, hz):
        control = [
            ".option noopac",
            ".control",
            f"ac lin 1 {hz} {hz}",
            f"print mag(i({meter}))",
            "quit",
            ".endc",
            ".end",
        ]
        text = "\n".join([*self.lines, *control, ""])
        output = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, check=True).stdout
        return float(re.search(r"mag\(i\(\w+\)\) = (\S+)", output)[1])


def at(rail, position_m):
    return f"{rail}{round(position_m * 1000)}".replace("-", "m")


def grid_m(marks_m):
    """Even steps along the site, and then growing ones until the line is as good as endless."""
    low_m, high_m = round(min(marks_m), -1) - 200, round(max(marks_m), -1) + 200
    beyond_m = list(itertools.accumulate(STEP_M * 1.05**index for index in range(115)))
    even_m = range(int(low_m), int(high_m) + 1, STEP_M)
    return sorted({*marks_m, *even_m, *(low_m - m for m in beyond_m), *(high_m + m for m in beyond_m)})


def solve(taps, source, receiver, hz, ballast_ohm_km, case, at_m):
    """`taps` holds every (position, feed) on the rails; `source` and `receiver` are two of them."""
    net = Netlist()
    gap = None
    if case in ("break", "coupled", "cab"):
        # The gap lies on the side that faces the middle of the section.
        gap = (at_m, at_m + BREAK_M) if at_m < (source[0] + receiver[0]) / 2 else (at_m - BREAK_M, at_m)
    meters = {id(tap): net.feed(tap[1], at("a", tap[0]), at("b", tap[0]), int(tap is source)) for tap in taps}
    meter = meters[id(receiver)]
    for start_m, end_m in itertools.pairwise(grid_m([at_m, *(gap or ()), *(tap[0] for tap in taps)])):
        if (start_m, end_m) != gap:
            net.rails(start_m, end_m, hz, ballast_ohm_km, 0.6 if case == "coupled" else 0)
            continue
        net.add("V", at("b", start_m), at("b", end_m), "dc 0")
        if case == "cab":
            meter = net.add("V", at("a", start_m), at("a", end_m), "dc 0")
    if case in ("shunt", "cab"):
        net.add("R", at("a", at_m), at("b", at_m), 0.06)
    return net.amps(meter, hz)


def circuit_rows(taps, generator, receiver, hz, cab_hz, wet_ohm_km):
    low_m, high_m = sorted((generator[0], receiver[0]))
    inside_m = [low_m + (high_m - low_m) * share for share in (0, 0.25, 0.5, 0.75, 1)]
    outside_m = [low_m - 60, low_m - 20, high_m + 20, high_m + 60]
    cases = [(ballast, "clear", low_m) for ballast in (wet_ohm_km, 50)]
    cases += itertools.product((wet_ohm_km, 50), ["shunt"], inside_m + outside_m)
    cases += itertools.product((wet_ohm_km, 1.2, 2, 4, 50), ["break"], inside_m)
    cases += [(wet_ohm_km, "coupled", inside_m[2])]
    for ballast, case, at_m in cases:
        yield hz, ballast, case, at_m, solve(taps, generator, receiver, hz, ballast, case, at_m)
    for source, far in ((generator, receiver), (receiver, generator)):
        yield cab_hz, wet_ohm_km, "cab", far[0], solve(taps, source, far, cab_hz, wet_ohm_km, "cab", far[0])


def circuits():
    """The wiring is written out here, so that the model's reading of the site is checked too."""
    site = load_design(Path("configs/sites/single-track.toml"))
    taps = {probe.at_m: (probe.at_m, site.feeds[probe.feed]) for probe in site.tracks[0].probes}
    for section, generator_m, receiver_m, hz in (
        ("A5", -1050, -1350, 420),
        ("X", -20, 20, 720),
        ("B4", 750, 1050, 780),
    ):
        yield "single-track", section, (list(taps.values()), taps[generator_m], taps[receiver_m], hz, 25, 0.8)
    probe, tuned = (load_design(HERE / "odd-circuits.toml").feeds[name] for name in ("probe", "tuned"))
    taps = [(-700, TYPICAL), (-30, tuned), (30, tuned), (-30, TYPICAL), (480, TYPICAL), (-300, probe), (30, probe)]
    for section, generator, receiver, hz in (("W", 0, 1, 420), ("X", 2, 3, 780), ("E", 2, 4, 780)):
        yield "odd-circuits", section, (taps, taps[generator], taps[receiver], hz, 50, 0.3)


if __name__ == "__main__":
    with (HERE / "modes-ngspice.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["site", "section", "hz", "ballast_ohm_km", "case", "at_m", "amps_per_volt"])
        for name, section, wiring in circuits():
            writer.writerows([name, section, *row] for row in circuit_rows(*wiring))
