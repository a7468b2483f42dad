"""The built-in reflectivity maps, painted afresh from the scenario's seed and roads."""

from sim_radar.clutter.reflectivity import Reflectivity
from sim_radar.kernels import Draw, generator
from sim_radar.landscape.airport import paint_airport, paint_surroundings
from sim_radar.landscape.canvas import Canvas, Surface
from sim_radar.landscape.country import paint_farmland
from sim_radar.roads import centre_line
from sim_radar.scenario import Scenario


def paint(scenario: Scenario, name: str) -> Reflectivity:
    canvas, random = Canvas(), generator(scenario.seed, Draw.MAP)
    paint_farmland(canvas, random)
    if name == "airport":
        paint_surroundings(canvas, random)
        paint_airport(canvas, random)
    roads = [(centre_line(road)[::10], road.width_m) for road in scenario.roads if road.width_m]
    for verge_m, surface in ((12, Surface.GARDEN), (0, Surface.ASPHALT)):
        for line_m, width_m in roads:
            canvas.line(line_m, width_m + verge_m, surface)
    return canvas.reflectivity()
