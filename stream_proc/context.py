"""What a stage, or a detector, is told about its stream."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stream_proc.arrays import Samples
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, Mode
from stream_proc.radar.terrain import Terrain, level_ground
from stream_proc.settings import Settings


def _on_the_heap(shape: tuple[int, ...]) -> Samples:
    return np.empty(shape, np.complex64)


@dataclass(frozen=True)
class Context:
    """What a stage, or a detector, is told.

    Attributes:
        radar: The stream's header, as the segment's mode has changed it.
        settings: The service's settings.
        terrain: The ground's heights on the tangent plane; None if the ground is at up = 0.
        allocate: Gives a complex64 array of a shape for a stage's output samples, perhaps in shared memory.
        alive: A step that takes seconds calls this now and then, so that it is not taken for a hang.
        watched: False if there is no page and no metrics, so that work which only those show can be skipped.
        imaged: False if no map is wanted.
        detector: A class that stands in for the one that `mti.method` names.
        mode: The segment's.
        calibration: What `compress` had learnt of the pointing before this segment.
        first_radar: The header, if `radar` is no longer that.
    """

    radar: Radar
    settings: Settings
    terrain: Terrain | None = None
    allocate: Callable[[tuple[int, ...]], Samples] = _on_the_heap
    alive: Callable[[], None] = lambda: None
    watched: bool = True
    imaged: bool = True
    detector: Any = None
    mode: Mode = FIRST
    calibration: dict[str, Any] | None = None
    first_radar: Radar | None = None

    @property
    def header(self) -> Radar:
        """The stream's header, whatever the mode."""
        return self.first_radar or self.radar

    def in_mode(self, mode: Mode, calibration: dict[str, Any] | None = None) -> "Context":
        """For a segment of the same stream in this `mode`, with this `calibration`."""
        return replace(self, radar=mode.of(self.header), mode=mode, calibration=calibration, first_radar=self.header)

    def time_s(self, pulse: Any) -> Any:
        """When a `pulse` of this segment, or each of an array, was sent. `radar.clock` converts durations."""
        return self.mode.time_s(pulse, self.radar)


def ground_of(radar: Radar, settings: Settings) -> Terrain | None:
    """The ground that the settings describe; None for the plane itself."""
    if settings.terrain.height_m is not None:
        return level_ground(radar.origin, settings.terrain.height_m)
    if not settings.terrain.file:
        return None
    from stream_proc.formats.terrain import load_terrain

    given = settings.terrain
    geoid = given.geoid_file or given.geoid_height_m
    return load_terrain(settings.terrain.file, radar.origin, geoid, given.unit_m, in_tiles=True)
