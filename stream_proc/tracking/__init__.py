"""From detections to tracks."""

from stream_proc.tracking.table import TrackUpdate
from stream_proc.tracking.tracker import Tracker

__all__ = ["TrackUpdate", "Tracker"]
