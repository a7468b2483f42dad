"""A run against the truth. `pairing` says which report is of which crossing, and the other modules judge."""

from sim_radar.score.detections import NEEDED_FIELDS, Errors, Miss, Score, Share, score
from sim_radar.score.pairing import Detection
from sim_radar.score.roads import RoadScore, TrafficScore, score_roads, score_traffic
from sim_radar.score.tracks import TrackScore, score_tracks

__all__ = [
    "NEEDED_FIELDS",
    "Detection",
    "Errors",
    "Miss",
    "RoadScore",
    "Score",
    "Share",
    "TrackScore",
    "TrafficScore",
    "score",
    "score_roads",
    "score_tracks",
    "score_traffic",
]
