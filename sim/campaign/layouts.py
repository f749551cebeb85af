"""Random valid sites, so that the controller is not judged on the sample layouts alone."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from controller.site.model import Site

_TONAL_HZ = (420, 480, 520, 580, 720, 780)
_LONGEST_M = {"coded": 1500, "terminated": 1100}


def random_site(seed: int, *, sparse: bool = False) -> Site:
    """Uneven sections, any boundary at the road, long cables, single frequencies and the odd missing probe.

    A `sparse` site has long sections and few probes or none, some with cab-signal current only.
    """
    rng = np.random.default_rng([seed, 2])
    speed_kmh = float(rng.choice([70, 100, 120, 140, 160]))
    minimum_s = float(rng.choice([20, 25, 30, 35]))
    target_s = minimum_s + float(rng.choice([0, 5, 5, 10]))
    road_m = float(rng.integers(3, 13))
    reach_m = road_m + speed_kmh / 3.6 * (target_s + 2) + rng.uniform(20, 300)
    low, high = (_bounds_m(rng, road_m, reach_m, 700 if sparse else 400) for _ in range(2))
    bounds_m = [-at_m for at_m in reversed(low)] + high
    sections = [{"id": f"S{k}", "from_m": a, "to_m": b} for k, (a, b) in enumerate(pairwise(bounds_m))]
    relays = [section["id"] for section in sections]
    probes = _probes(rng, bounds_m, sparse=sparse)
    units: list[dict[str, Any]] = [{"id": "U1", "port": "loop://", "relays": relays}]
    if probes and rng.random() < 0.2:
        units += [{"id": f"U{k + 2}", "port": "loop://"} for k in range(min(int(rng.integers(1, 3)), len(probes)))]
    return Site.model_validate(
        {
            "format": 1,
            "id": f"random-{seed}",
            "warning": {"target_s": target_s, "minimum_s": minimum_s},
            "trains": {
                "max_speed_kmh": speed_kmh,
                "max_accel_mps2": float(rng.choice([0.4, 0.6, 0.9, 1.3])),
                "max_power_w_per_kg": float(rng.choice([8, 15])) if rng.random() < 0.2 else None,
            },
            "feeds": {name: _feed(rng) for name in "ab"},
            "tracks": [{"id": "1", "road_m": [-road_m, road_m], "sections": sections, "probes": probes}],
            "units": units,
        }
    )


def fitted_site(seed: int) -> Site:
    """Coded circuits or terminating shunts, with probes only at the road; or a full site with capacitors."""
    rng = np.random.default_rng([seed, 3])
    site = random_site(seed).model_dump(exclude_none=True)
    track, trains, kind = site["tracks"][0], site["trains"], rng.choice(["coded", "terminated", "compensated"])
    if kind == "compensated":
        every_m, ends = (
            float(rng.choice([60, 80, 100])),
            (track["sections"][0]["from_m"], track["sections"][-1]["to_m"]),
        )
        part = {"every_m": max(every_m, (ends[1] - ends[0]) / 60), "ohm": 0.02, "uf": float(rng.choice([22, 25, 40]))}
        track["across"] = [
            part | {"at_m": side * (track["road_m"][1] + 55), "to_m": ends[side > 0]} for side in (-1, 1)
        ]
        return Site.model_validate(site)
    seconds = site["warning"]["target_s"] + rng.uniform(7, 12)
    trains["max_speed_kmh"] = min(trains["max_speed_kmh"], 10 * int(_LONGEST_M[kind] / seconds * 0.36))
    near_m, reach_m = track["road_m"][1] + float(rng.integers(10, 25)), trains["max_speed_kmh"] / 3.6 * seconds
    low_m, high_m = (round(near_m + reach_m + rng.uniform(0, 60)) for _ in range(2))
    bounds_m = [-low_m, -near_m, near_m, high_m]
    track["sections"] = [
        {"id": name, "from_m": a, "to_m": b} for name, (a, b) in zip("AXB", pairwise(bounds_m), strict=True)
    ]
    site["units"] = [{"id": "U1", "port": "loop://", "relays": list("AXB")}]
    if kind == "coded":
        bond = {"ohm": 0.05, "mh": float(rng.choice([0.64, 1.9, 3.2, 3.2]))}
        track |= {
            "joints_m": bounds_m,
            "across": [bond | {"at_m": m} for m in (1 - low_m, -near_m - 1, near_m + 1, high_m - 1)],
        }
        chain = [{"kind": "transformer", "ratio": int(rng.choice([12, 18]))}, {"kind": "series", "ohm": 0.1}]
        site |= {"feeds": {"a": {"source_ohm": 140, "chain": chain}}, "relays": {"extra_shunt_m": 0}}
        near_m, hz = near_m + 2, [[int(rng.choice([25, 50])), int(rng.choice([125, 175, 225]))]] * 2
    else:
        track["across"] = [{"at_m": at_m, "ohm": 0.02, "uf": 40_000} for at_m in (-low_m, high_m)]
        site["feeds"] = {"a": {"source_ohm": 1000, "chain": []}}
        hz = [[114, int(rng.choice([211, 285]))], [156, int(rng.choice([230, 348]))]]
    track["probes"] = [
        {"id": f"p{k}", "at_m": side * near_m, "feed": "a", "frequencies_hz": hz[k]} for k, side in enumerate((-1, 1))
    ]
    return Site.model_validate(site)


def _bounds_m(rng: Generator, road_m: float, reach_m: float, longest_m: int) -> list[float]:
    """From the road outwards."""
    bounds_m = [road_m + float(rng.choice([0, 2, 10, 20, 40, 120]))]
    while bounds_m[-1] < reach_m:
        bounds_m.append(bounds_m[-1] + float(rng.integers(90, longest_m)))
    return bounds_m


def _probes(rng: Generator, bounds_m: list[float], *, sparse: bool) -> list[dict[str, Any]]:
    coded_hz = int(rng.choice([25, 50]))
    kept = float(rng.choice([0, 0.3, 0.6] if sparse else [1, 1, 0.85]))
    with_code, with_tone = rng.choice([0, 0.5, 1, 1]), rng.choice([0, 0.6, 1]) if sparse else 1
    probes: list[dict[str, Any]] = []
    for index, at_m in enumerate(bounds_m):
        # Unless the site is sparse, no probe is left out where that would leave a very long gap.
        last_m, next_m = probes[-1]["at_m"] if probes else -np.inf, [*bounds_m, np.inf][index + 1]
        if rng.random() >= kept and (sparse or next_m - last_m < 600):
            continue
        hz = [int(rng.choice(_TONAL_HZ))] * int(rng.random() < with_tone)
        hz += [coded_hz] * int(not hz or rng.random() < with_code)
        probes.append({"id": f"p{index}", "at_m": at_m, "feed": str(rng.choice(["a", "b"])), "frequencies_hz": hz})
    return probes


def _feed(rng: Generator) -> dict[str, Any]:
    cable = {"length_km": round(rng.uniform(0.2, 3), 1), "ohm_per_km": 47, "nf_per_km": int(rng.choice([50, 100]))}
    return {
        "source_ohm": 140,
        "chain": [
            {"kind": "cable", **cable},
            {"kind": "transformer", "ratio": int(rng.choice([30, 38, 38]))},
            {"kind": "series", "ohm": round(rng.uniform(0.2, 0.5), 2)},
        ],
    }
