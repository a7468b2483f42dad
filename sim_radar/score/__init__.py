"""A run against the truth. `pairing` says which report is of which crossing, and the other modules judge."""

from sim_radar.score.detections import NEEDED_FIELDS, Errors, Miss, Score, Share, score
from sim_radar.score.pairing import Detection

__all__ = ["NEEDED_FIELDS", "Detection", "Errors", "Miss", "Score", "Share", "score"]
