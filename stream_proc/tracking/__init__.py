"""From detections to tracks, roads and traffic."""

from stream_proc.tracking.exploitation import Exploitation
from stream_proc.tracking.road_watch import Products
from stream_proc.tracking.table import TrackUpdate
from stream_proc.tracking.tracker import Tracker

__all__ = ["Exploitation", "Products", "TrackUpdate", "Tracker"]
