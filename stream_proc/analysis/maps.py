"""A stream's maps, in memory or in files, as labelled arrays."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stream_proc.errors import optional
from stream_proc.memory import require_memory
from stream_proc.output.blocks import block_box, bounds
from stream_proc.output.flight_mosaic import FlightMosaic
from stream_proc.output.geotiff import Map

if TYPE_CHECKING:
    import xarray


class StoredMap(NamedTuple):
    sweep: int | None  # None for a mosaic of the sweeps up to `last_pulse`, which comes before them
    last_pulse: int
    read: Callable[[], Map]


def mosaic_of(maps: Sequence[StoredMap], megapixels: float) -> Map | None:
    flight = FlightMosaic(megapixels)
    for each in maps:
        if each.sweep is None:
            flight = FlightMosaic(megapixels, each.read())
        elif each.last_pulse > flight.last_pulse:
            flight.add(each.read(), each.last_pulse)
    return flight.image() if flight.mosaic else None


def labelled(image: Map) -> "xarray.DataArray":
    """The first band, cut to the ground that is lit."""
    library, blocks = optional("xarray", "analysis", "the map"), next(iter(image.bands.values()))
    box = bounds(blocks)
    require_memory(8 * box.shape[0] * box.shape[1], "the map as one array", "raise image.pixel_m")
    power = np.zeros(box.shape, np.float32)
    for index, block in blocks.items():
        power[block_box(index).within(box)] = block
    rows, columns = (np.arange(*np.flatnonzero(power.any(axis))[[0, -1]] + [0, 1]) for axis in (1, 0))
    power = power[np.ix_(rows, columns)]
    power[power == 0] = np.nan
    north_m, east_m = -(box.top + rows + 0.5) * image.pixel_m, (box.left + columns + 0.5) * image.pixel_m
    return library.DataArray(power, [("north_m", north_m), ("east_m", east_m)], name="power")
