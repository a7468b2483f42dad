"""What a run says of roads, against the truth: where it put each detection, and each road's traffic."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sim_radar.score.detections import Score, Share, median, rms
from sim_radar.score.pairing import Detection
from sim_radar.truth import PATH_STEP_S, Truth
from stream_proc.arrays import Floats

_BUSY_VEHICLES = 1.0  # a road with so many on average is not empty


@dataclass(frozen=True)
class RoadScore:
    """Of the true reports. Errors are of the `road` of those that were placed, and whose mover was on a road."""

    placed: Share  # of the movers on a road, those put on one
    right_way: Share  # of those, the ones on the right way, in the right direction
    mean_probability: float  # that they stated, which is honest if it is about that share
    dragged: Share  # of the movers on no road of the map, those put on one
    position_median_m: float
    position_rms_m: float
    speed_median_mps: float


@dataclass(frozen=True)
class TrafficScore:
    """Of the rows of traffic.jsonl: one way, direction and interval each. Ratios are of sums, reported over true."""

    seen: Share  # of the rows whose road truly had traffic, those that are not marked `unseen`
    falsely_empty: Share  # of the rows whose road had a vehicle or more on average, those that say it had none
    invented: Share  # of the rows whose road had no vehicle at all, those that give a speed
    speed_bias_mps: float
    speed_median_mps: float
    speed_rms_mps: float
    vehicles_ratio: float
    flow_ratio: float


def score_roads(result: Score) -> RoadScore:
    """Judge the `road` of the detections that `result` scored."""
    on = [(crossing, report) for crossing, report in result.pairs if crossing.way_id is not None]
    off = [bool(report.get("road")) for crossing, report in result.pairs if crossing.way_id is None]
    placed = [(crossing, report["road"], report["time_s"]) for crossing, report in on if report.get("road")]
    right = sum((road["way_id"], road["forward"]) == (true.way_id, true.forward) for true, road, _ in placed)
    errors_m = [true.error_m(road, time_s) for true, road, time_s in placed]
    return RoadScore(
        placed=Share(len(placed), len(on)),
        right_way=Share(right, len(placed)),
        mean_probability=_ratio([(road["probability"], 1) for _, road, _ in placed]),
        dragged=Share(sum(off), len(off)),
        position_median_m=median(errors_m),
        position_rms_m=rms(errors_m),
        speed_median_mps=median([abs(road["speed_mps"] - math.hypot(*true.velocity_mps)) for true, road, _ in placed]),
    )


def score_traffic(rows: Iterable[Detection], truth: Truth) -> TrafficScore:
    """Judge the lines of traffic.jsonl, each against all the vehicles on the whole of its way during its interval.

    The true speed is the distance that they drove there over the time that they spent there.
    """
    samples, busy, empty = _samples(truth), [], []
    for row in rows:
        start_s, stop_s = max(row["start_s"], truth.start_s), min(row["time_s"], truth.stop_s)
        if steps := max(math.ceil(stop_s / PATH_STEP_S) - math.ceil(start_s / PATH_STEP_S), 0):
            time_s, speed_mps = samples.get((row["way_id"], row["forward"]), np.empty((2, 0)))
            if len(speed_mps := speed_mps[(start_s <= time_s) & (time_s < stop_s)]):
                busy.append((row, len(speed_mps) / steps, float(speed_mps.mean())))
            else:
                empty.append(row)
    errors_mps = [row["speed_mps"] - speed_mps for row, _, speed_mps in busy if row["speed_mps"] is not None]
    full = [row["vehicles"] == 0 for row, vehicles, _ in busy if vehicles >= _BUSY_VEHICLES]
    flows = [(row["flow_per_h"], 3600 * vehicles * speed_mps / row["length_m"]) for row, vehicles, speed_mps in busy]
    counts = [(row["vehicles"], vehicles) for row, vehicles, _ in busy]
    return TrafficScore(
        seen=Share(sum(not row["unseen"] for row, *_ in busy), len(busy)),
        falsely_empty=Share(sum(full), len(full)),
        invented=Share(sum(row["speed_mps"] is not None for row in empty), len(empty)),
        speed_bias_mps=_ratio([(error_mps, 1) for error_mps in errors_mps]),
        speed_median_mps=median(np.abs(errors_mps)),
        speed_rms_mps=rms(errors_mps),
        vehicles_ratio=_ratio(counts + [(row["vehicles"], 0) for row in empty]),
        flow_ratio=_ratio(flows + [(row["flow_per_h"], 0) for row in empty]),
    )


def _samples(truth: Truth) -> dict[tuple[int | None, bool | None], Floats]:
    """The times and the speeds [2, sample] of all the vehicles on each way, in each direction."""
    samples = defaultdict(list)
    for each in truth.vehicles:
        if each.way_id and len(each.time_s) > 1:
            speed_mps = np.hypot(*np.gradient([each.east_m, each.north_m], each.time_s, axis=1))
            for way_id, forward, *sample in zip(each.way_id, each.forward, each.time_s, speed_mps, strict=True):
                samples[way_id, forward].append(sample)
    return {road: np.array(rows).T for road, rows in samples.items()}


def _ratio(pairs: list[tuple[float | None, float]]) -> float:
    """Of the sums, over the pairs that have both."""
    reported, true = np.reshape([pair for pair in pairs if pair[0] is not None], (-1, 2)).sum(axis=0)
    return float(reported / true) if true else math.nan
