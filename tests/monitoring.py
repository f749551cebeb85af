"""What the tests of the page, the watch and the report share."""

import json
from datetime import UTC, datetime, timedelta

from controller.replay import replay
from hardware.capture import Record
from sim.plant.scenario import Scenario
from sim.plant.world import World

HOSTILE = "<img src=x onerror=alert(1)>[red]"
_SHORT_SITE = """
format = 1
id = "{id}"
warning = {{ target_s = 20, minimum_s = 20 }}
trains = {{ max_speed_kmh = 72, max_accel_mps2 = 0.6 }}
barriers = {{ delay_s = 2, lower_s = 2, raise_s = 1 }}

[feeds.standard]
source_ohm = 140
chain = [{{ kind = "transformer", ratio = 38 }}, {{ kind = "series", ohm = 0.3 }}]

[[tracks]]
id = "{track}"
road_m = [-6, 6]
sections = [
  {{ id = "<b>A2", from_m = -480, to_m = -200 }},
  {{ id = "A1", from_m = -200, to_m = -20 }},
  {{ id = "X", from_m = -20, to_m = 20 }},
  {{ id = "B1", from_m = 20, to_m = 200 }},
  {{ id = "B2", from_m = 200, to_m = 480 }},
]
probes = [
  {{ id = "a3", at_m = -480, feed = "standard", frequencies_hz = [25, 720] }},
  {{ id = "a2", at_m = -200, feed = "standard", frequencies_hz = [25, 420] }},
  {{ id = "a1", at_m = -20, feed = "standard", frequencies_hz = [25, 580] }},
  {{ id = "b1", at_m = 20, feed = "standard", frequencies_hz = [25, 780] }},
  {{ id = "b2", at_m = 200, feed = "standard", frequencies_hz = [25, 480] }},
  {{ id = "<i>b3", at_m = 480, feed = "standard", frequencies_hz = [25, 720] }},
]

[[units]]
id = "U1"
port = "/dev/null"
relays = ["<b>A2", "A1", "X", "B1", "B2"]
"""


def write_short_site(path, site_id=HOSTILE, track="=1+<u>"):
    """A passage takes half a minute here, and the names would be markup or formulas if they were not kept as text."""
    path.write_text(_SHORT_SITE.format(id=site_id, track=track))
    return path


def recorded(site, **scenario):
    return [Record(sent.t_s, sent.line) for sent in World(site, Scenario.model_validate(scenario)).lines()]


def published(site, **scenario):
    return list(replay(site, recorded(site, **scenario)))


def payloads(messages, name):
    return [message.payload for message in messages if message.name == name]


def log_line(t_s, kind, **fields):
    stamp = (datetime(2025, 3, 1, tzinfo=UTC) + timedelta(seconds=t_s)).isoformat(timespec="milliseconds")
    return json.dumps({"format": 1, "time": stamp, "t": t_s, "kind": kind, **fields, "capture": None})


def passage_line(t_s, **fields):
    usual = {"train": 1, "track": "1", "direction": 1, "speed_mps": 20, "warning_s": 40, "closed_s": 45}
    usual |= {"fixed_closed_s": 65, "arrived_ago_s": 5, "shunt_ohm": 0.01, "ballast_ohm_km": 4}
    return log_line(t_s, "passage", **usual | fields)
