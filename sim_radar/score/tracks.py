"""A run's tracks against the truth. Each update is of the mover behind the detection that caused it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sim_radar.score.detections import Score, Share, median, rms
from sim_radar.score.pairing import Detection


@dataclass(frozen=True)
class TrackScore:
    """A track belongs to the mover behind most of its updates. Errors are of the updates that a mover caused."""

    tracks: int
    false_tracks: int  # half or more of their updates come from false reports
    tracks_per_mover: float  # of the movers that have any: 1 if none ever changes its number
    purity: Share  # of all updates, those caused by their track's own mover
    tracked: Share  # of the true reports after a mover's first, those that updated a track
    position_median_m: float
    position_rms_m: float
    position_over_sigma: float  # RMS, 1 for honest error bars
    velocity_rms_mps: float


def score_tracks(updates: Iterable[Detection], result: Score) -> TrackScore:
    """Judge the lines of tracks.jsonl, given the `score` of the same run's detections."""
    behind = {report["id"]: crossing for crossing, report in result.pairs}
    judged = behind.keys() | {report["id"] for report in result.false_reports}
    fed = [update for update in updates if update.get("detection_id") in judged]
    true = [(update, behind[update["detection_id"]]) for update in fed if update["detection_id"] in behind]

    lengths, movers = Counter(update["track_id"] for update in fed), defaultdict[int, Counter[int]](Counter)
    for update, crossing in true:
        movers[update["track_id"]][crossing.target] += 1
    owners = [counts.most_common(1)[0][0] for track, counts in movers.items() if 2 * counts.total() > lengths[track]]

    first = {crossing.target: id for id, crossing in sorted(behind.items(), key=lambda item: -item[1].time_s)}
    later = behind.keys() - first.values()
    errors_m = [crossing.error_m(update, update["time_s"]) for update, crossing in true]
    return TrackScore(
        tracks=len(lengths),
        false_tracks=len(lengths) - len(owners),
        tracks_per_mover=len(owners) / len(set(owners)) if owners else math.nan,
        purity=Share(sum(max(counts.values()) for counts in movers.values()), len(fed)),
        tracked=Share(len(later & {update["detection_id"] for update in fed}), len(later)),
        position_median_m=median(errors_m),
        position_rms_m=rms(errors_m),
        position_over_sigma=rms(
            [error_m / each["position_sigma_m"] for error_m, (each, _) in zip(errors_m, true, strict=True)]
        ),
        velocity_rms_mps=rms([math.dist(update["velocity_mps"], crossing.velocity_mps) for update, crossing in true]),
    )
