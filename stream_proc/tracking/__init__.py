"""From detections to tracks."""

from stream_proc.tracking.tracker import Tracker, TrackUpdate

__all__ = ["TrackUpdate", "Tracker"]
