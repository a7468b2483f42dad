"""Our tracker beside Stone Soup's nearest-neighbour tracker, on the pipeline's detections of the demo scenario.

    pip install stonesoup
    python -m benchmarks.tracking [--seed N] [--seconds S] [--cache FOLDER] [--tune]

docs/tracking.md defines each figure.
"""

import argparse
import itertools
import json
import time
import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from rich import print
from rich.table import Table
from scipy.optimize import linear_sum_assignment
from stonesoup.base import Property
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate, Update
from stonesoup.updater.kalman import KalmanUpdater

from sim_radar.scenario import load_scenario
from sim_radar.score import score
from sim_radar.simulator import Simulator
from stream_proc import analyse
from stream_proc.settings import Settings
from stream_proc.tracking import Tracker
from stream_proc.tracking.filter import start
from stream_proc.tracking.measurement import CROSS_SPEED, measure

POINTS = Settings(locate={"least_length_m": 0})  # the scenario's movers are points, which do not fade
CUTOFF_M = 100.0
DETECTABLE_SNR_DB = 16.0
# Stone Soup's process noise (m^2/s^3), gate (sigmas) and coasting time (s): the best GOSPA of --tune on seed 1.
STONE_SOUP = (1.0, 9.0, 4.0)
STONE_SOUP_GRID = (0.3, 1.0, 3.0), (5.0, 9.0, 15.0), (2.0, 4.0, 8.0)
EPOCH = datetime(2000, 1, 1)
TO_STONE_SOUP = [0, 2, 1, 3]  # its state is east, east rate, north, north rate


@dataclass
class Run:
    """`updates` have the fields of tracks.jsonl that the scoring needs."""

    updates: list
    cpu_s: float


def detect(simulator):
    return analyse(simulator.batches(), simulator.radar, POINTS, map=False).logs["detections"]


def run_ours(detections, simulator):
    """Fed as the sink feeds it, 50 times a second."""
    step = round(simulator.radar.prf_hz / 50)
    batches = defaultdict(list)
    for detection in detections:
        batches[detection["pulse"] // step].append(detection)
    tracker, updates, began_s = Tracker(simulator.radar, Settings().track), [], time.process_time()
    for batch in range(int(simulator.pulse_count // step) + 1):
        updates += tracker.advance(batches[batch], (batch + 1) * step)
    updates += tracker.finish()
    return Run(updates, time.process_time() - began_s)


class OwnMatrix(LinearGaussian):
    """Gives Stone Soup the very measurement model that our tracker makes of each detection."""

    rows: np.ndarray = Property()

    def matrix(self, **_):
        return self.rows


class NearbyHypothesiser(DistanceHypothesiser):
    """Spares Stone Soup the pairs that are too far apart to matter."""

    def hypothesise(self, track, detections, timestamp, **options):
        place_m = np.asarray(track.state_vector)[(0, 2), 0]
        near = {each for each in detections if np.hypot(*(each.metadata["position_m"] - place_m)) < 600}
        return super().hypothesise(track, near, timestamp, **options)


class FirstDetection:
    """Starts a Stone Soup track with the state that ours starts with."""

    def initiate(self, detections, _, **options):
        return {
            Track([GaussianStateUpdate(*each.metadata["state"], SingleHypothesis(None, each), each.timestamp)])
            for each in detections
        }


def stone_soup_scans(detections, sweep_s, sweeps):
    scans = [(EPOCH + timedelta(seconds=sweep * sweep_s), set()) for sweep in range(sweeps + 1)]
    measurements = measure(detections)
    _, means, covariances = start(measurements)
    for detection, row, mean, covariance in zip(detections, measurements, means[:, 0], covariances[:, 0], strict=True):
        noise, rows = np.diag(row["variance"][:CROSS_SPEED]), row["matrix"][:CROSS_SPEED, TO_STONE_SOUP]
        model = OwnMatrix(ndim_state=4, mapping=(0, 1, 2), noise_covar=noise, rows=rows)
        state = mean[TO_STONE_SOUP], covariance[np.ix_(TO_STONE_SOUP, TO_STONE_SOUP)]
        metadata = {"id": detection["id"], "position_m": row["position_m"][:2], "state": state}
        when = EPOCH + timedelta(seconds=detection["time_s"])
        scans[detection["sweep"]][1].add(Detection(row["value"][:CROSS_SPEED], when, model, metadata))
    return scans


def run_stone_soup(detections, truth, noise, gate, coast_s):
    """Global nearest neighbour, one scan a sweep, each detection at its own time, confirmed at the second."""
    scans = stone_soup_scans(detections, truth.sweep_s, round(truth.stop_s / truth.sweep_s))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2))
    updater = KalmanUpdater(None)
    associator = GNNWith2DAssignment(NearbyHypothesiser(predictor, updater, Mahalanobis(), missed_distance=gate))
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.eye(4)),
        deleter=UpdateTimeDeleter(timedelta(seconds=truth.sweep_s)),
        data_associator=associator,
        updater=updater,
        initiator=FirstDetection(),
    )
    tracker = MultiTargetTracker(initiator, UpdateTimeDeleter(timedelta(seconds=coast_s)), scans, associator, updater)

    updates, before, began_s = [], set(), time.process_time()
    for when, tracks in tracker:
        for track in tracks | before:
            if track not in tracks:
                updates.append({"track_id": track.id, "status": "ended", "time_s": (when - EPOCH).total_seconds()})
            elif isinstance(state := track.state, Update):
                east_m, east_mps, north_m, north_mps = np.asarray(state.state_vector)[:, 0]
                updates.append(
                    {"track_id": track.id, "status": "confirmed", "time_s": (state.timestamp - EPOCH).total_seconds()}
                    | {"east_m": east_m, "north_m": north_m, "velocity_mps": [east_mps, north_mps]}
                    | {"detection_id": state.hypothesis.measurement.metadata["id"]}
                )
        before = set(tracks)
    return Run(updates, time.process_time() - began_s)


def place_m(report):
    return np.array([report["east_m"], report["north_m"]])


def picture_m(updates, time_s):
    """Where a subscriber would draw the live tracks at one moment, knowing nothing later."""
    latest = {update["track_id"]: update for update in updates if update["time_s"] < time_s}
    live = [update for update in latest.values() if update["status"] in ("confirmed", "coasting")]
    places_m = [place_m(each) + np.multiply(each["velocity_mps"], time_s - each["time_s"]) for each in live]
    return np.reshape(places_m, (-1, 2))


def gospa(vehicles_m, tracks_m):
    """GOSPA with p = 2 and alpha = 2 (Rahmathullah, Garcia-Fernandez and Svensson), and the vehicles matched."""
    distance_m = np.minimum(np.linalg.norm(vehicles_m[:, None] - tracks_m, axis=2), CUTOFF_M)
    rows, columns = linear_sum_assignment(distance_m**2)
    unpaired = abs(len(vehicles_m) - len(tracks_m))
    metric_m = np.sqrt(np.sum(distance_m[rows, columns] ** 2) + unpaired * CUTOFF_M**2 / 2)
    return metric_m, rows[distance_m[rows, columns] < CUTOFF_M]


def vehicles_behind(detections, simulator, truth):
    """Detection id -> the vehicle that caused it and where that was. False reports are left out."""
    false = {report["id"] for report in score(detections, truth).false_reports}
    behind = {}
    for detection in detections:
        if detection["id"] not in false:
            true_m = simulator.targets.position_m(np.array([detection["time_s"]]))[0]
            in_range = np.linalg.norm(true_m - detection["antenna_m"], axis=1) - detection["range_m"]
            across = np.linalg.norm(true_m[:, :2] - place_m(detection), axis=1)
            vehicle = np.argmin(np.hypot(in_range / truth.range_resolution_m, across / CUTOFF_M))
            behind[detection["id"]] = vehicle, true_m[vehicle, :2]
    return behind


def judge(run, detections, simulator, truth):
    metrics_m, covered, detectable = [], 0, 0
    for sweep in range(round(truth.stop_s / truth.sweep_s)):
        crossings = [each for each in truth.crossings if each.moving and each.sweep == sweep]
        in_view, end_s = np.unique([each.target for each in crossings]).astype(int), (sweep + 1) * truth.sweep_s
        vehicles_m = simulator.targets.position_m(np.array([end_s]))[0, in_view, :2]
        metric_m, matched = gospa(vehicles_m, picture_m(run.updates, end_s))
        due = {each.target for each in crossings if not each.in_clutter and each.snr_db >= DETECTABLE_SNR_DB}
        metrics_m.append(metric_m)
        covered, detectable = covered + len(due & set(in_view[matched])), detectable + len(due)

    behind, by_id = vehicles_behind(detections, simulator, truth), {each["id"]: each for each in detections}
    histories, errors_m = defaultdict(list), []
    for update in run.updates:
        if update["status"] == "confirmed":
            vehicle, true_m = behind.get(update["detection_id"], (None, None))
            histories[update["track_id"]].append(vehicle)
            if vehicle is not None:
                errors_m.append([place_m(update) - true_m, place_m(by_id[update["detection_id"]]) - true_m])
    false = sum(2 * Counter(history)[None] >= len(history) for history in histories.values())
    real = [[vehicle for vehicle in history if vehicle is not None] for history in histories.values()]
    track_m, raw_m = np.sqrt(np.square(errors_m).sum(2).mean(0))
    return {
        "Covered while detectable, %": 100 * covered / detectable,
        "False tracks a minute": false / (truth.stop_s / 60),
        "Position error of the tracks, m": track_m,
        "Position error of their detections, m": raw_m,
        "GOSPA, m": np.mean(metrics_m),
        "Tracks": len(histories),
        "Jumps to another vehicle": sum(a != b for history in real for a, b in itertools.pairwise(history)),
        "CPU time, ms": 1000 * run.cpu_s,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--cache", type=Path, help="keep the detections in this folder, and use those that are there")
    parser.add_argument("--tune", action="store_true", help="search for Stone Soup's best settings on this run")
    options = parser.parse_args()

    changes = {"seed": options.seed, "duration_s": options.seconds}
    simulator = Simulator(load_scenario("airport").model_copy(update=changes))
    cached = options.cache and options.cache / f"{zlib.crc32(simulator.scenario.model_dump_json().encode()):08x}.json"
    detections = json.loads(cached.read_text()) if cached and cached.exists() else detect(simulator)
    if cached:
        cached.parent.mkdir(parents=True, exist_ok=True)
        cached.write_text(json.dumps(detections))
    truth = simulator.truth()

    grid = itertools.product(*STONE_SOUP_GRID) if options.tune else [STONE_SOUP]
    tried = {each: judge(run_stone_soup(detections, truth, *each), detections, simulator, truth) for each in grid}
    best = min(tried, key=lambda each: tried[each]["GOSPA, m"])
    ours = judge(run_ours(detections, simulator), detections, simulator, truth)

    false_reports = len(score(detections, truth).false_reports)
    print(f"{simulator.targets.moving.sum()} vehicles, {len(detections)} detections, {false_reports} of them false")
    print("Stone Soup: process noise {} m^2/s^3, gate {} sigmas, coasting {} s".format(*best))
    table = Table("", "stream-proc", "Stone Soup")
    for name, value in ours.items():
        table.add_row(name, f"{round(value, 1):g}", f"{round(tried[best][name], 1):g}")
    print(table)


if __name__ == "__main__":
    main()
