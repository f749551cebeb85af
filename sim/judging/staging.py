"""A world, with what it may not work out for itself: the levels to which its track circuits are adjusted."""

from controller.circuit.modes import TrackCircuits
from controller.site.model import Site, Track
from sim.plant.rails import Load
from sim.plant.receivers import Equipment, SetCircuit
from sim.plant.scenario import Scenario
from sim.plant.world import World


def stage(site: Site, scenario: Scenario) -> World:
    wanted = scenario.conditions.relays == "receivers"
    return World(site, scenario, {track.id: equipment(site, track) for track in site.tracks} if wanted else None)


def equipment(site: Site, track: Track) -> Equipment:
    adjusted = TrackCircuits(site, track)
    ratio = adjusted.given.drop_ratio
    circuits = [
        SetCircuit(Load(*c.generator), Load(*c.receiver), c.hz, c.volts, c.pick_up_ma, c.pick_up_ma * ratio)
        for c in adjusted.circuits
    ]
    return Equipment(circuits, [Load(*end) for end in adjusted.ends[len(track.probes) :]])
