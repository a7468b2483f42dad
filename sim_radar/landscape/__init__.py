"""The map of the ground: uniform, painted afresh from the scenario's seed and roads, or from a user's file."""

import numpy as np

from sim_radar.kernels import Draw, generator
from sim_radar.landscape.reflectivity import Reflectivity, level_of
from sim_radar.scenario import Clutter, Scenario
from sim_radar.scene.world import World

_LONGEST_COVERED_S = 900.0  # of a longer flight, the rest sees the same cover again


def load_reflectivity(world: World, clutter: Clutter) -> Reflectivity:
    """The map that a `[clutter]` table asks for. Each kind imports only the libraries that it needs."""
    if clutter.image:
        from sim_radar.landscape.picture import read_grey

        return Reflectivity.of(read_grey(clutter.image), clutter.image_span_db / 255, 128, clutter.image_pixel_m)
    if clutter.cover:
        from sim_radar.landscape.cover import read_cover

        return read_cover(clutter.cover, clutter, world.scenario.origin, _seen_m(world))
    if clutter.map == "uniform":
        return Reflectivity.of_materials(np.full((1, 1), level_of(clutter.material or "crops"), np.uint8), 1)
    return _paint(world.scenario, clutter.map)


def _seen_m(world: World) -> float:
    """How far east, west, north or south of the scene's centre the beam reaches."""
    radar, antenna = world.radar, world.scenario.antenna
    pose = world.aircraft.pose(np.linspace(0, min(world.scenario.duration_s, _LONGEST_COVERED_S), 1001))
    aside_deg = np.linspace(-1, 1, 9)[:, None, None] * (world.pattern.null_deg(2) + antenna.beamwidth_deg)
    range_m = np.maximum(pose.reference_range_m + np.array([[-1], [1]]) * world.heard_m, radar.altitude_m)
    return float(np.abs(world.ground_point(pose.position_m, pose.bearing_deg + aside_deg, range_m)[..., :2]).max())


def _paint(scenario: Scenario, name: str) -> Reflectivity:
    from sim_radar.landscape.airport import paint_airport, paint_surroundings
    from sim_radar.landscape.canvas import ASPHALT, GARDEN, Canvas
    from sim_radar.landscape.country import paint_farmland, paint_town
    from sim_radar.scene.roads import centre_line

    canvas, random = Canvas(scenario.physical_ground), generator(scenario.seed, Draw.MAP)
    paint_farmland(canvas, random)
    if name == "airport":
        paint_surroundings(canvas, random)
        paint_airport(canvas, random)
    if name == "town":
        paint_town(canvas, random)
    roads = [(centre_line(road)[::10], road.width_m) for road in scenario.roads if road.width_m]
    for verge_m, surface in ((12, GARDEN), (0, ASPHALT)):
        for line_m, width_m in roads:
            canvas.line(line_m, width_m + verge_m, surface)
    return canvas.reflectivity()
