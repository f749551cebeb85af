"""Loop impedance of the rails against frequency."""

import cmath
import math

import numpy as np

from controller.site.model import Rails

# Hertz, ohms per kilometre, degrees.
DEFAULT_TABLE = (
    (25.0, 0.5, 52.0),
    (50.0, 0.8, 65.0),
    (420.0, 4.9, 79.0),
    (480.0, 5.4, 80.0),
    (580.0, 6.2, 80.0),
    (720.0, 7.4, 80.5),
    (780.0, 7.9, 81.0),
)


def rail_ohm_per_km(rails: Rails, hz: float) -> complex:
    """Interpolated in the table. Beyond it, resistance follows the skin effect and inductance holds."""
    rows = sorted((row.hz, row.ohm_per_km, row.degrees) for row in rails.impedance) or DEFAULT_TABLE
    known_hz, moduli, degrees = zip(*rows, strict=True)
    within = cmath.rect(np.interp(hz, known_hz, moduli), math.radians(np.interp(hz, known_hz, degrees)))
    beyond = hz / min(max(hz, known_hz[0]), known_hz[-1])
    return complex(within.real * math.sqrt(beyond), within.imag * beyond)
