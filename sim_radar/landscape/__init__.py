"""The map of the ground: uniform, painted afresh from the scenario's seed and roads, or from a user's file."""

import numpy as np

from sim_radar.kernels import Draw, generator
from sim_radar.landscape.reflectivity import Reflectivity, level_of
from sim_radar.scenario import Clutter
from sim_radar.scene.world import World
from stream_proc.arrays import Floats


def load_reflectivity(world: World, clutter: Clutter) -> Reflectivity:
    """The map that a `[clutter]` table asks for. Each kind imports only the libraries that it needs."""
    if clutter.image:
        from sim_radar.landscape.picture import read_grey

        return Reflectivity.of(read_grey(clutter.image), clutter.image_span_db / 255, 128, clutter.image_pixel_m)
    if clutter.cover:
        from sim_radar.landscape.cover import read_cover

        return read_cover(clutter.cover, clutter, world.scenario.origin, world.seen_m)
    if clutter.map == "uniform":
        return Reflectivity.of_materials(np.full((1, 1), level_of(clutter.material or "crops"), np.uint8), 1)
    return _paint(world, clutter.map)


def _paint(world: World, name: str) -> Reflectivity:
    from sim_radar.landscape.airport import paint_airport, paint_surroundings
    from sim_radar.landscape.canvas import ASPHALT, GARDEN, Canvas
    from sim_radar.landscape.country import paint_farmland, paint_town
    from sim_radar.scene.roads import centre_line

    scenario = world.scenario
    canvas, random = Canvas(scenario.physical_ground), generator(scenario.seed, Draw.MAP)
    paint_farmland(canvas, random)
    if name == "airport":
        paint_surroundings(canvas, random)
        paint_airport(canvas, random)
    if name == "town":
        paint_town(canvas, random)
    roads = [(centre_line(road)[::10], road.width_m) for road in scenario.roads if road.width_m]
    roads += _mapped_roads(world)
    for verge_m, surface in ((12, GARDEN), (0, ASPHALT)):
        for line_m, width_m in roads:
            canvas.line(line_m, width_m + verge_m, surface)
    return canvas.reflectivity()


def _mapped_roads(world: World) -> list[tuple[Floats, float]]:
    """The centre line and the width of each stretch of the traffic's map that is in the open."""
    if not (traffic := world.scenario.traffic) or not traffic.map:
        return []
    from sim_radar.scene.traffic.streets import LANE_M, lanes_each_way, network_of

    network = network_of(world, traffic)
    lines_m = np.split(network.points_m[:, :2], np.flatnonzero(np.diff(network.stretch)) + 1)
    return [
        (line_m, LANE_M * (lanes_each_way(way) * (1 if way.oneway else 2) + 2))  # with a lane's width on either side
        for line_m, way in zip(lines_m, (network.ways[k] for k in network.way[::2]), strict=True)
        if not way.tunnel
    ]
