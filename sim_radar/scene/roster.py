"""A scenario's targets, one by one: how each moves, what it is, and how strong."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle

import numpy as np

from sim_radar.kernels import Draw, generator
from sim_radar.rcs import Model, Person, Turbine, Vehicle
from sim_radar.rcs.articulated import STRIDES_M
from sim_radar.scenario import Echoing, Road, Target, Traffic
from sim_radar.scene.motion import Courses, Motion
from sim_radar.scene.placement import place, populate
from sim_radar.scene.roads import Lap
from sim_radar.scene.traffic import Paths, traffic_paths
from sim_radar.scene.world import World
from stream_proc.errors import InputError
from stream_proc.radar.geometry import bearing_of, length

ASPECTS_DEG = np.arange(360.0)
_USUAL_SNR_DB, _USUAL_ROAD_SNR_DB = 30.0, (25.0, 35.0)
_BLADE_M = Target().blade_m
_POINT_LENGTH_M = 4.5  # the room that a point takes in a queue
_NOTED_SHARE = 0.8
_PREPARED_DEG = 10.0  # steeper than nominal. A swath may reach the nadir, where vehicles seldom are


@dataclass(frozen=True, eq=False)
class Member:
    """Target number `which` of those that share a `motion`."""

    snr_db: float  # of a nominal beam crossing
    range_m: float  # at which it has that SNR
    rcs_m2: float  # that a `body` then shows
    body: Model | None
    fluctuation_s: float | None
    motion: Motion
    which: int
    moving: bool = True


class Roster:
    """`members` lists the targets, the populations, each road's vehicles, and the `traffic`.

    `notes` says where the scene differs from what a reader of the scenario would expect.
    """

    def __init__(self, world: World) -> None:
        self._world, self._model = world, lru_cache(None)(self._load_model)
        self.members, self.notes = self._free(), list[str]()
        for number, road in enumerate(world.scenario.roads):
            random = generator(world.scenario.seed, Draw.ROADS, number)
            head_start = (np.arange(road.vehicles) + random.uniform(0.2, 0.8, road.vehicles)) / max(road.vehicles, 1)
            lap = Lap(road, head_start)
            self.members += self._vehicles(road, lap, [None] * road.vehicles, random)
            if road.vehicles and lap.mean_mps < _NOTED_SHARE * road.speed_mps:
                self.notes.append(
                    f"roads.{number}: vehicles average {lap.mean_mps:.3g} m/s, not {road.speed_mps:g}, since they slow "
                    "for its bends and ends; lengthen the road, or set steady = true"
                )
        self.traffic: Paths | None = None
        if table := world.scenario.traffic:
            lengths_m = [float(self._model(name, _BLADE_M).size_m[0]) for name in table.models] or [_POINT_LENGTH_M]
            self.traffic = paths = traffic_paths(world, table, lengths_m)
            models = [table.types.get(name) for name in paths.source.types]
            self.members += self._vehicles(table, paths, models, generator(world.scenario.seed, Draw.TRAFFIC, 1))

    def _free(self) -> list[Member]:
        echoes, states = [], []
        for number, target in enumerate([*self._world.scenario.targets, *populate(self._world)]):
            time_s, place_m, velocity_mps, sight_m = place(self._world, number, target)
            body = self._model(target.models[0], target.blade_m) if target.models else None
            range_m, rcs_m2 = float(length(sight_m)), 1.0
            course_deg = float(bearing_of(velocity_mps)) if velocity_mps.any() else 0.0
            heading_deg = course_deg if target.heading_deg is None else target.heading_deg
            if body:
                grazing_deg = -math.degrees(math.asin(sight_m[2] / range_m))
                rcs_m2 = float(body.rcs_m2(heading_deg - bearing_of(-sight_m), grazing_deg))
            stated_db = _USUAL_SNR_DB if target.snr_db is None else target.snr_db
            snr_db = self._snr_db(target, body, rcs_m2, range_m, stated_db)
            echoes.append((snr_db, range_m, rcs_m2, body, target.fluctuation_s))
            tip_mps = 2 * math.pi * target.blade_m * target.rotor_rpm / 60
            rolling_mps = tip_mps if isinstance(body, Turbine) else length(velocity_mps)
            states.append((time_s, place_m, velocity_mps, heading_deg, target.turn_deg_s, rolling_mps))
        if not states:
            return []
        courses = Courses(*map(np.array, zip(*states, strict=True)))
        return [Member(*echo, courses, k, bool(courses.velocity_mps[k].any())) for k, echo in enumerate(echoes)]

    def _vehicles(
        self, table: Road | Traffic, motion: Motion, models: list[str | None], random: np.random.Generator
    ) -> list[Member]:
        """One for each of `models`. Where that is None, the table's own are taken in turn."""
        members, range_m, span_db = [], self._world.radar.reference_range_m, table.snr_db or _USUAL_ROAD_SNR_DB
        drawn_db = random.uniform(min(span_db), max(span_db), len(models))
        for which, (stated_db, model) in enumerate(zip(drawn_db, cycle(table.models or [""]))):
            body = self._model(name, _BLADE_M) if (name := models[which] or model) else None
            rcs_m2 = float(np.median(body.rcs_m2(ASPECTS_DEG, self._world.grazing_deg))) if body else 1.0
            snr_db = self._snr_db(table, body, rcs_m2, range_m, stated_db)
            members.append(Member(snr_db, range_m, rcs_m2, body, table.fluctuation_s, motion, which))
        return members

    def _snr_db(self, table: Echoing, body: Model | None, body_m2: float, range_m: float, stated_db: float) -> float:
        """By the radar equation, if the table gives a cross-section or a model in place of an SNR."""
        unit_db = self._world.scenario.unit_echo_db(range_m)
        if unit_db is None or table.snr_db is not None or (table.rcs_dbsm is None and not body):
            return stated_db
        return unit_db + (table.rcs_dbsm or 0) + 10 * math.log10(body_m2 * self._world.crossing_samples)

    def _load_model(self, name: str, blade_m: float) -> Model:
        """With its tables ready for the swath, so that a live stream need not wait for them."""
        world, radar = self._world, self._world.radar
        if name == "turbine":
            return Turbine(blade_m, radar.wavelength_m)
        if name in STRIDES_M:
            return Person(name)
        try:
            body = Vehicle(name, radar.carrier_hz, world.scenario.radar.polarisation)
        except InputError as error:
            raise world.scenario.refusal(f"model {error}") from None
        range_m = np.maximum(radar.reference_range_m + np.array([1, -1]) * world.heard_m, max(radar.altitude_m, 1e-3))
        body.prepare(*np.degrees(np.arcsin(radar.altitude_m / range_m)).clip(max=world.grazing_deg + _PREPARED_DEG))
        return body
