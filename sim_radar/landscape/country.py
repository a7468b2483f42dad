"""Fields, woods, water and villages."""

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from sim_radar.landscape.canvas import (
    CONCRETE,
    GARDEN,
    HALF_SIDE_M,
    HEDGE,
    HOUSE,
    METAL,
    SHADE,
    TREE,
    WATER,
    Canvas,
    Surface,
)
from stream_proc.arrays import Floats
from stream_proc.radar.geometry import length

_ESTATE_M = 1500.0
_WOODS = 22
_TOWN_M, _CORNERS = 2000.0, 3000
_FIELDS = "sand", "grass", "grass", "soil", "ploughed", "shrubs", "crops", "crops"  # from dark to bright


def paint_farmland(canvas: Canvas, random: Generator) -> None:
    """A crooked grid of estates, each divided into fields, and some woods."""
    steps_m = np.arange(-5, 6) * _ESTATE_M
    corners_m = np.dstack(np.meshgrid(steps_m, steps_m)) + random.uniform(-0.25, 0.25, (11, 11, 2)) * _ESTATE_M
    tilted = canvas.placed(0, 0, 24)
    for row, column in np.ndindex(10, 10):
        _divide(tilted, random, corners_m[[row, row, row + 1, row + 1], [column, column + 1, column + 1, column]])
    for east_m, north_m in random.uniform(-HALF_SIDE_M, HALF_SIDE_M, (_WOODS, 2)):
        paint_wood(canvas.placed(east_m, north_m, random.uniform(0, 180)), random, random.uniform(120, 380))


def paint_wood(canvas: Canvas, random: Generator, radius_m: float) -> None:
    """Bright crowns over shade."""
    edge_m = _blob(random, radius_m)
    canvas.polygon(edge_m, GARDEN)
    for surface, crown_m, area_m2 in ((SHADE, 7, 450), (TREE, 7, 280)):
        count = int(np.pi * radius_m**2 / area_m2)
        corner = random.uniform(0, len(edge_m) - 1, count)
        rim_m = np.column_stack([np.interp(corner, np.arange(len(edge_m)), axis) for axis in edge_m.T])
        canvas.discs(rim_m * np.sqrt(random.random((count, 1))), crown_m, surface)


def paint_river(canvas: Canvas, random: Generator, points_m: list[tuple[float, float]], lake_m: float) -> None:
    """A river through the points, with a lake at the middle one."""
    steps = np.linspace(0, len(points_m) - 1, 30 * len(points_m))
    course_m = CubicSpline(np.arange(len(points_m)), points_m)(steps)
    shore_m = _blob(random, lake_m) + points_m[len(points_m) // 2]
    canvas.line(course_m, 115, HEDGE)
    canvas.line(shore_m, 40, HEDGE)
    canvas.line(course_m, 75, WATER)
    canvas.polygon(shore_m, WATER)


def paint_village(canvas: Canvas, random: Generator, radius_m: float) -> None:
    """Houses along a grid of streets, thinning outwards."""
    canvas.polygon(_blob(random, 0.85 * radius_m), GARDEN)
    block_m = 110
    for street_m in np.arange(-(radius_m // block_m), radius_m // block_m + 1) * block_m:
        for turn_deg in (0, 90):
            street = canvas.placed(0, 0, turn_deg)
            half_m = np.sqrt(radius_m**2 - street_m**2) * random.uniform(0.7, 1.1)
            street.line([(-half_m, street_m), (half_m, street_m)], 14, CONCRETE)
            for along_m in np.arange(-half_m, half_m, 30):
                for side_m in (-22, 22):
                    if random.random() < 0.9 - 0.6 * np.hypot(along_m, street_m) / radius_m:
                        street.box(
                            along_m, street_m + side_m, 14, 10, HOUSE._replace(db=HOUSE.db + random.uniform(-5, 2))
                        )


def paint_town(canvas: Canvas, random: Generator) -> None:
    """A town about the scene's centre, strewn with corners of walls and metal that far outshine its houses."""
    paint_village(canvas.placed(0, 0, 12), random, _TOWN_M)
    for centre_m in random.normal(0, _TOWN_M / 2, (_CORNERS, 2)):
        canvas.discs([centre_m], 3, METAL._replace(db=min(METAL.db + random.exponential(4), 31)))


def _divide(canvas: Canvas, random: Generator, corners_m: Floats) -> None:
    """Cut a quadrilateral across its longer sides until it is the size of a field."""
    sides_m = length(corners_m - np.roll(corners_m, -1, axis=0))
    if sides_m[0] * sides_m[1] < random.uniform(60e3, 300e3):
        share = random.random()
        canvas.polygon(corners_m, Surface(_FIELDS[int(share * len(_FIELDS))], -8 + 12 * share))
        if random.random() < 0.5:
            canvas.line(corners_m[:3], 9, HEDGE)
        return
    a, b, c, d = corners_m if sides_m[0] * random.uniform(0.6, 1.6) > sides_m[1] else np.roll(corners_m, 1, axis=0)
    share = random.uniform(0.35, 0.65)
    near, far = a + share * (b - a), d + share * (c - d)
    _divide(canvas, random, np.array([a, near, far, d]))
    _divide(canvas, random, np.array([near, b, c, far]))


def _blob(random: Generator, radius_m: float) -> Floats:
    """A closed, ragged outline about the origin, longer along x."""
    angle, order = np.linspace(0, 2 * np.pi, 121), np.arange(2, 12)[:, None]
    ripples = np.cos(order * angle + random.uniform(0, 2 * np.pi, order.shape)) * random.uniform(0, 0.5, order.shape)
    reach_m = radius_m * (1 + (ripples / order**1.2).sum(axis=0))
    return np.column_stack([1.3 * reach_m * np.cos(angle), 0.8 * reach_m * np.sin(angle)])
