"""Vehicles on a map of roads. `drivers` or `sumo` says where each is at every step, and `paths` joins the steps."""

from sim_radar.scenario import Traffic
from sim_radar.scene.traffic.paths import Paths
from sim_radar.scene.world import World
from stream_proc.errors import InputError


def traffic_paths(world: World, traffic: Traffic, lengths_m: list[float]) -> Paths:
    """The motion that a `[traffic]` table describes. Vehicles take the `lengths_m` in turn."""
    from sim_radar.scene.traffic.drivers import Fleet
    from sim_radar.scene.traffic.sumo import FloatingCars

    try:
        return Paths(FloatingCars(world, traffic) if traffic.sumo else Fleet(world, traffic, lengths_m))
    except InputError as error:
        raise world.scenario.refusal(str(error)) from None
