"""Vehicles that choose their own way through a map, keep their distance, and stop to give way."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sim_radar.kernels import Draw, generator
from sim_radar.scenario import MAX_TARGETS, Traffic
from sim_radar.scene.roads import BRAKING_MPS2
from sim_radar.scene.traffic.paths import ABSENT, MARGIN_STEPS, STEP_S
from sim_radar.scene.traffic.streets import Exit, Streets
from sim_radar.scene.world import World
from stream_proc.arrays import Floats
from stream_proc.errors import InputError

_WARM_UP_STEPS = 40  # for queues to form before the run starts
_REACTION_S, _STANDING_GAP_M = 1.2, 2.5
_HARDEST_BRAKING_MPS2 = 6.0
_STOP_LINE_M = 8.0  # before the middle of a junction
_LORRY_M, _LORRY_MPS = 8.0, 25.0  # a longer vehicle goes no faster


@dataclass(eq=False)
class _Driver:
    length_m: float
    haste: float  # its own speed over the limit
    edge: int
    along_m: float  # of its middle. Beyond either end of the edge, it is off the map
    speed_mps: float = 0.0
    route: list[Exit] = field(default_factory=list)
    wait_s: float | None = None  # left to stand at this edge's stop line, once it has got there
    travelled_m: float = 0.0
    trip: int = 0
    steps_gone: int = 0


_Lanes = dict[tuple[int, int], list[_Driver]]  # by edge and lane, from the rearmost on


class Fleet:
    """A `Source` of a fixed number of vehicles. One that leaves the map comes back at an entry, as a new trip."""

    def __init__(self, world: World, traffic: Traffic, lengths_m: list[float]) -> None:
        self._seed, self._traffic, self._lengths_m = world.scenario.seed, traffic, lengths_m
        self._streets = streets = Streets(world, traffic)
        self.roads = streets.roads
        speed_mps = np.minimum(streets.limit_mps, streets.jam_mps)
        packed_m = np.mean(lengths_m) + _STANDING_GAP_M + _REACTION_S * speed_mps
        per_m = np.minimum(streets.flow_per_s / speed_mps, np.array(streets.lanes) / packed_m)
        self._counts = np.diff(np.rint(np.cumsum(per_m * streets.length_m)), prepend=0).astype(int)
        if (count := int(self._counts.sum())) > MAX_TARGETS:
            raise InputError(
                f"{traffic.map} holds {count} vehicles, and the limit is {MAX_TARGETS}; "
                "lower traffic.density or traffic.reach_m"
            )
        self.types = [""] * count

    def steps(self) -> Iterator[Floats]:
        random = generator(self._seed, Draw.TRAFFIC)
        drivers = self._set_out(random)
        for step in itertools.count():
            lanes: _Lanes = defaultdict(list)
            for driver in sorted(drivers, key=lambda each: each.along_m):
                lanes[driver.edge, self._lane(driver, driver.edge)].append(driver)
            speeds_mps = [
                (driver, self._speed_mps(driver, leader, lanes, random))
                for queue in list(lanes.values())
                for driver, leader in itertools.zip_longest(queue, queue[1:])
            ]
            for driver, speed_mps in speeds_mps:
                self._move(driver, speed_mps, lanes, random)
            if step >= _WARM_UP_STEPS:
                yield self._columns(drivers)

    def _set_out(self, random: np.random.Generator) -> list[_Driver]:
        drivers, lengths_m = [], itertools.cycle(self._lengths_m)
        for edge in np.flatnonzero(self._counts).tolist():
            for k in range(count := self._counts[edge]):
                haste = 1 + self._traffic.speed_spread * min(max(random.normal(), -2), 2)
                along_m = (k + random.uniform(0.1, 0.9)) / count * self._streets.length_m[edge]
                drivers.append(driver := _Driver(next(lengths_m), haste, edge, along_m))
                driver.speed_mps = self._cruise_mps(driver, edge, along_m)
        return drivers

    def _lane(self, driver: _Driver, edge: int) -> int:
        """Lorries and slow drivers keep to the kerb, and nobody overtakes."""
        lanes, spread = self._streets.lanes[edge], self._traffic.speed_spread
        if lanes == 1 or driver.length_m > _LORRY_M or not spread:
            return 0
        return int(lanes * (1 + math.erf((driver.haste - 1) / spread / math.sqrt(2))) / 2)

    def _cruise_mps(self, driver: _Driver, edge: int, along_m: float) -> float:
        streets, top_mps = self._streets, _LORRY_MPS if driver.length_m > _LORRY_M else math.inf
        return min(
            driver.haste * streets.limit_mps[edge], top_mps, streets.jam_mps[edge], streets.bend_mps(edge, along_m)
        )

    def _speed_mps(self, driver: _Driver, leader: _Driver | None, lanes: _Lanes, random: np.random.Generator) -> float:
        """The fastest from which it can still slow down for all that lies ahead."""
        streets, edge, now_mps = self._streets, driver.edge, driver.speed_mps
        speed_mps = min(now_mps + BRAKING_MPS2 * STEP_S, self._cruise_mps(driver, edge, driver.along_m))
        sight_m = speed_mps * (_REACTION_S + speed_mps / (2 * BRAKING_MPS2)) + 2 * _STOP_LINE_M + driver.length_m
        to_leader_m, to_end_m = (
            leader.along_m - driver.along_m if leader else 0,
            streets.length_m[edge] - driver.along_m,
        )
        for number in itertools.count():
            if to_end_m > sight_m or not (exits := streets.exits(edge)):
                break
            if number == len(driver.route):
                driver.route.append(exits[_draw([each.weight for each in exits], random)])
            edge, _, turn_mps, stop = driver.route[number]
            if stop and (number or driver.wait_s is None or driver.wait_s > 0):
                speed_mps = min(speed_mps, _safe_mps(to_end_m - _STOP_LINE_M, 0))
            ahead_mps = min(turn_mps, self._cruise_mps(driver, edge, 0))
            speed_mps = min(speed_mps, max(_safe_mps(to_end_m, ahead_mps), ahead_mps))
            if not leader and (queue := lanes.get((edge, self._lane(driver, edge)))):
                leader = next((each for each in queue if each.along_m >= 0), None)
                to_leader_m = to_end_m + leader.along_m if leader else 0
            to_end_m += streets.length_m[edge]
        if leader:
            gap_m = to_leader_m - (driver.length_m + leader.length_m) / 2 - _STANDING_GAP_M
            speed_mps = min(speed_mps, _safe_mps(gap_m, leader.speed_mps))
        return max(speed_mps, now_mps - _HARDEST_BRAKING_MPS2 * STEP_S)

    def _move(self, driver: _Driver, speed_mps: float, lanes: _Lanes, random: np.random.Generator) -> None:
        streets = self._streets
        driver.speed_mps = speed_mps
        driver.along_m += speed_mps * STEP_S
        driver.travelled_m += speed_mps * STEP_S
        if driver.wait_s is not None:
            driver.wait_s -= STEP_S
        elif (
            driver.route
            and driver.route[0].stop
            and streets.length_m[driver.edge] - driver.along_m < _STOP_LINE_M + 0.5
        ):
            driver.wait_s = random.uniform(*self._traffic.stop_s)
        while driver.route and driver.along_m >= streets.length_m[driver.edge]:
            driver.along_m -= streets.length_m[driver.edge]
            driver.edge, driver.wait_s = driver.route.pop(0).edge, None
        driver.steps_gone += driver.along_m > streets.length_m[driver.edge]
        if driver.steps_gone > MARGIN_STEPS:
            driver.edge = edge = streets.entries[_draw(streets.flow_per_s[streets.entries].tolist(), random)]
            driver.speed_mps, queue = self._cruise_mps(driver, edge, 0), lanes[edge, self._lane(driver, edge)]
            room_m = driver.speed_mps * MARGIN_STEPS * STEP_S
            driver.along_m = min([0, *(each.along_m - each.length_m for each in queue if each is not driver)]) - room_m
            driver.trip, driver.steps_gone = driver.trip + 1, 0
            queue.append(driver)

    def _columns(self, drivers: list[_Driver]) -> Floats:
        streets = self._streets
        rows = [(each.edge, self._lane(each, each.edge), each.along_m, each.travelled_m, each.trip) for each in drivers]
        edge, lane, along_m, travelled_m, trip = np.reshape(rows, (-1, 5)).T
        edge = edge.astype(int)
        present = (along_m >= 0) & (along_m <= streets.network.length_m[edge])
        labels = present & ~streets.tunnel[edge], trip, np.where(present, edge, ABSENT)
        return np.column_stack([*streets.place(edge, along_m, lane), travelled_m, *labels])


def _safe_mps(gap_m: float, ahead_mps: float) -> float:
    """The speed from which a driver reacts and stops no later than what lies ahead could, as in Krauss's model."""
    lag_mps = BRAKING_MPS2 * _REACTION_S
    return max(math.sqrt(max(lag_mps**2 + ahead_mps**2 + 2 * BRAKING_MPS2 * gap_m, 0)) - lag_mps, 0)


def _draw(weights: list[float], random: np.random.Generator) -> int:
    total = np.cumsum(weights)
    return int(total.searchsorted(random.random() * total[-1]))
