"""Maps of roads: the files that hold them, and the network that vehicles drive on."""

from stream_proc.roads.files import read_ways
from stream_proc.roads.network import Network
from stream_proc.roads.way import CLASSES, Way

__all__ = ["CLASSES", "Network", "Way", "read_ways"]
