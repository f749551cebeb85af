"""Random valid sites, so that the controller is not judged on the sample layouts alone."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from controller.site.model import Site

_TONAL_HZ = (420, 480, 520, 580, 720, 780)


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
