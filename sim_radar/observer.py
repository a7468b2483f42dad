"""Works out the truth from the geometry, without making a sample."""

import math

import numpy as np

from sim_radar.echoes import echo_power
from sim_radar.scene.targets import Targets
from sim_radar.scene.traffic.paths import ABSENT
from sim_radar.scene.world import World
from sim_radar.truth import PATH_STEP_S, TrueCrossing, Truth, Vehicle
from stream_proc.arrays import Floats
from stream_proc.radar.geometry import bearing_of, closing_speed_mps, length, wrap

_SEARCH_STEP_S = 0.01
_LOOK_S = 1.0
_DWELL_STEPS = 129
_LEAST_SNR = 1e-9  # a target wholly in shadow has no crossing


def observe(world: World, targets: Targets, start_s: float, stop_s: float, crossings: list[TrueCrossing]) -> Truth:
    """The truth of a span of time. Cutting the span in two changes nothing."""
    sizes = world.aircraft.sweep_s, world.radar.beamwidth_deg, world.radar.range_resolution_m
    return Truth(start_s, stop_s, *sizes, crossings, follow(targets, start_s, stop_s), _staring(world))


def crossings_of(world: World, targets: Targets, start_s: float, stop_s: float) -> list[TrueCrossing]:
    """Those of a span of time in one mode."""
    times = (_look_times if _staring(world) else _crossing_times)(world, targets, start_s, stop_s)
    return [crossing for time_s, target in times if (crossing := _measure(world, targets, target, time_s))]


def follow(targets: Targets, start_s: float, stop_s: float) -> list[Vehicle]:
    """The movers' paths, to the millimetre."""
    time_s = (
        np.arange(math.ceil(start_s / PATH_STEP_S), math.ceil(stop_s / PATH_STEP_S), dtype=np.float64) * PATH_STEP_S
    )
    if not len(time_s):
        return []
    place_m, (numbers, roads), vehicles = targets.position_m(time_s).round(3), targets.whereabouts(time_s), []
    for k in np.flatnonzero(targets.moving):
        for number in sorted(set(numbers[roads[:, k] != ABSENT, k].tolist())):
            rows = (numbers[:, k] == number) & (roads[:, k] != ABSENT)
            ways = [_way(targets, road) for road in roads[rows, k].tolist()] if targets.roads else []
            east_m, north_m, _ = place_m[rows, k].T.tolist()
            path = time_s[rows].tolist(), east_m, north_m, [id for id, _ in ways], [forward for _, forward in ways]
            vehicles.append(Vehicle(number, *path))
    return vehicles


def _way(targets: Targets, road: int) -> tuple[int, bool] | tuple[None, None]:
    return targets.roads[road] if road >= 0 else (None, None)


def _staring(world: World) -> bool:
    return world.radar.fixed and not world.radar.scanning


def _look_times(world: World, targets: Targets, start_s: float, stop_s: float) -> list[tuple[float, int]]:
    """The middle of each second, for each mover in front of the antenna."""
    time_s = (np.arange(math.ceil(start_s / _LOOK_S - 0.5), math.ceil(stop_s / _LOOK_S - 0.5)) + 0.5) * _LOOK_S
    offset_deg = world.aircraft.pose(time_s).offset_deg(targets.position_m(time_s))
    row, target = np.nonzero((np.abs(offset_deg) < world.pattern.null_deg()) & targets.moving)
    return list(zip(time_s[row].tolist(), target.tolist(), strict=True))


def _crossing_times(world: World, targets: Targets, start_s: float, stop_s: float) -> list[tuple[float, int]]:
    """Where each target's offset from the boresight changes sign, searched on a fixed grid of times."""
    step_s = min(_SEARCH_STEP_S, world.aircraft.sweep_s / 100)
    found: list[tuple[float, int]] = []
    for first in range(math.floor(start_s / step_s) - 1, math.ceil(stop_s / step_s), 100):
        time_s = np.arange(first, first + 101, dtype=np.float64) * step_s
        offset_deg = world.aircraft.pose(time_s, steady=True).offset_deg(targets.position_m(time_s))
        offset_deg[np.abs(offset_deg) < 1e-9] = 0  # rounding must not shake a target that the beam holds
        before, after = offset_deg[:-1], offset_deg[1:]
        row, target = np.nonzero(((before > 0) != (after > 0)) & (np.abs(before - after) < 90))
        crossed_s = time_s[row] + step_s * before[row, target] / (before - after)[row, target]
        found += zip(crossed_s.tolist(), target.tolist(), strict=True)
    return sorted((time_s, target) for time_s, target in found if start_s <= time_s < stop_s)


def _measure(world: World, targets: Targets, target: int, time_s: float) -> TrueCrossing | None:
    radar, aircraft, only = world.radar, world.aircraft, targets.only(target)
    now_s = np.array([time_s])
    pose, point_m, velocity_mps = aircraft.pose(now_s), only.position_m(now_s)[0, 0], only.velocity_mps(now_s)[0, 0]
    sight_m = point_m - pose.position_m[0]
    range_m = float(length(sight_m))
    if abs(range_m - pose.reference_range_m[0]) > world.swath_m:
        return None
    number, road = (int(each[0, 0]) for each in only.whereabouts(now_s))
    way_id, forward = _way(only, road)
    radial_mps = float(velocity_mps @ sight_m / range_m)

    # The crossing lasts until the third null, the end of the sweep or the end of the run.
    sweep = int(aircraft.sweep(now_s)[0])
    around_s = time_s + np.array([-1e-3, 1e-3])
    around_deg = aircraft.pose(around_s, steady=True).offset_deg(only.position_m(around_s))[:, 0]
    rate_deg_s = abs(around_deg[1] - around_deg[0]) / 2e-3
    staring = _staring(world)
    half_s = _LOOK_S / 2 if staring else min(world.pattern.null_deg(2) / max(rate_deg_s, 1e-9), 1e4)
    begin_s, end_s = aircraft.sweep_span_s(sweep) if radar.scan_half_width_deg < 180 else (-math.inf, math.inf)
    begin_s, end_s = max(begin_s, time_s - half_s, 0), min(end_s, time_s + half_s, world.scenario.duration_s)
    if end_s <= begin_s:
        return None
    step_s = (end_s - begin_s) / _DWELL_STEPS
    dwell = aircraft.pose(begin_s + step_s * (np.arange(_DWELL_STEPS) + 0.5))
    path_m = only.position_m(dwell.time_s)
    offset_deg = dwell.offset_deg(path_m)[:, 0]
    samples = radar.clock.pulses(step_s) * world.echo_samples * radar.channels
    points_m, amplitude = only.scatterers(dwell)
    energy = samples * echo_power(world, length(points_m - dwell.position_m[:, None]), amplitude)
    snr, rcs_dbsm = float(energy.sum()), None
    if snr < _LEAST_SNR:
        return None
    if (unit_db := world.scenario.unit_echo_db(range_m)) is not None:
        rcs_dbsm = 10 * math.log10(snr / samples / (world.gain(dwell, path_m) ** 2).sum()) - unit_db
    body = only.bodies[0]
    length_m, width_m = body.size_m[:2].tolist() if body else (0.0, 0.0)

    # Each bound is 1 / sqrt(2 SNR) over the spread, weighted by energy, of the signal's sensitivity.
    def bound(sensitivity: Floats) -> float:
        variance = np.average((sensitivity - np.average(sensitivity, weights=energy)) ** 2, weights=energy)
        return 1 / math.sqrt(max(2 * snr * variance, 1e-30))

    gain, nudge_deg = world.pattern.gain, 1e-4 * radar.beamwidth_deg
    slope = (gain(offset_deg + nudge_deg) - gain(offset_deg - nudge_deg)) / (2 * nudge_deg)
    bearing_bound_deg = bound(slope / np.maximum(gain(offset_deg), 1e-12))
    # Doppler gives the range rate. The flight's share of it is known only as well as the bearing is.
    flight_mps = aircraft.velocity_mps(now_s)[0]
    across_mps = (flight_mps[0] * sight_m[1] - flight_mps[1] * sight_m[0]) / range_m
    rate_bound_mps = bound(4 * np.pi / radar.wavelength_m * dwell.time_s)
    # Likewise the range at the crossing is known only as well as its time is.
    relative_mps = velocity_mps - flight_mps
    range_rate_mps = float(relative_mps @ sight_m / range_m)
    timing_m = 0 if staring else range_rate_mps * bearing_bound_deg / max(rate_deg_s, 1e-9)
    turning = (relative_mps[0] * sight_m[1] - relative_mps[1] * sight_m[0]) / length(sight_m[:2]) ** 2
    acceleration_mps2, whole = 0.0, min(abs(offset_deg[0]), abs(offset_deg[-1])) >= radar.beamwidth_deg
    if staring:
        acceleration_mps2 = 2 * np.polyfit(dwell.time_s - time_s, length(path_m[:, 0] - dwell.position_m), 2)[0]
        whole = np.abs(offset_deg).max() <= radar.beamwidth_deg / 2
    return TrueCrossing(
        target=number,
        moving=bool(targets.moving[target]),
        time_s=time_s,
        sweep=sweep,
        east_m=float(point_m[0]),
        north_m=float(point_m[1]),
        up_m=float(point_m[2]),
        range_m=range_m,
        bearing_deg=float(bearing_of(sight_m)),
        radial_speed_mps=radial_mps,
        velocity_mps=velocity_mps[:2].tolist(),
        range_rate_mps=range_rate_mps,
        bearing_rate_deg_s=math.degrees(turning),
        dwell_s=_LOOK_S if staring else float(min(radar.beamwidth_deg / max(rate_deg_s, 1e-9), end_s - begin_s)),
        snr_db=10 * math.log10(snr),
        nominal_snr_db=float(targets.nominal_snr_db[target]),
        whole=bool(whole and only.exposed(now_s)[0, 0] > 0.99),
        in_clutter=_in_clutter(world, time_s, range_m, radial_mps),
        range_bound_m=math.hypot(world.held_resolution_m / (2 * math.pi) * math.sqrt(6 / snr), timing_m),
        bearing_bound_deg=bearing_bound_deg,
        speed_bound_mps=math.hypot(rate_bound_mps, across_mps * math.radians(bearing_bound_deg)),
        length_m=length_m,
        width_m=width_m,
        heading_deg=float(only.heading_deg(now_s)[0, 0]),
        rcs_dbsm=rcs_dbsm,
        blind_speed_mps=radar.blind_speed_mps,
        radial_acceleration_mps2=float(acceleration_mps2),
        way_id=way_id,
        forward=forward,
    )


def _in_clutter(world: World, time_s: float, range_m: float, radial_mps: float) -> bool:
    pose = world.aircraft.pose(time_s)
    bearing_deg = pose.bearing_deg + np.array([-1, 0, 1]) * world.pattern.null_deg()
    ground_m = world.ground_point(pose.position_m, bearing_deg, range_m)
    ground_mps = -closing_speed_mps(pose.position_m, world.aircraft.velocity_mps(pose.time_s), ground_m)
    ground_mps -= ground_mps[1]
    return bool(ground_mps.min() <= wrap(radial_mps, world.radar.blind_speed_mps) <= ground_mps.max())
