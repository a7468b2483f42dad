"""One map of a whole stream: the mean of its sweeps, which has less speckle than any one of them."""

import math

import numpy as np

from stream_proc.output.blocks import BLOCK, Box, Index, block_box, bounds, halved
from stream_proc.output.geotiff import MAX_PIXELS, Map
from stream_proc.output.mosaic import Mosaic

UNRESOLVED = "unresolved"  # a sweep's second band, if it has one: not 0 where Doppler did not sharpen the beam


class FlightMosaic:
    """When it would outgrow `megapixels`, its pixels double in width.

    It depends only on the sweeps and their order, and `image` is its whole state. So it can go on from its last file
    and the sweeps' own.
    """

    def __init__(self, megapixels: float, saved: Map | None = None) -> None:
        self._most_blocks = max(megapixels * 1e6 / BLOCK**2, 4)  # four meet at the origin, however coarse they are
        self._quantity = next(iter(saved.bands)) if saved else ""
        self.mosaic = Mosaic(saved.pixel_m, *saved.bands.values()) if saved else None
        self.last_pulse = int(saved.metadata["last_pulse"]) if saved else -1

    def image(self) -> Map:
        assert self.mosaic and self.mosaic.looks
        bands = {self._quantity: self.mosaic.blocks, "sweeps": self.mosaic.looks}
        return Map(bands, self.mosaic.pixel_m, {"last_pulse": str(self.last_pulse)})

    def add(self, sweep: Map, last_pulse: int) -> None:
        """Average in what a sweep resolved, unless it is in already. Its pixels may be of any size."""
        (quantity, blocks), pixel_m = next(iter(sweep.bands.items())), sweep.pixel_m
        if unresolved := sweep.bands.get(UNRESOLVED):
            resolved = ((index, block * (unresolved[index] == 0)) for index, block in blocks.items())
            blocks = {index: block for index, block in resolved if block.any()}
        if last_pulse <= self.last_pulse or not blocks:
            return
        mosaic = self.mosaic or Mosaic(pixel_m, looks={})
        while True:
            while 2 * pixel_m <= mosaic.pixel_m:
                blocks, pixel_m = halved(blocks), 2 * pixel_m
            ratio = mosaic.pixel_m / pixel_m
            places = {index: _place(index, ratio) for index in blocks}
            wanted = set(mosaic.blocks).union(*(place.indices() for place in places.values()))
            if len(wanted) <= self._most_blocks and math.prod(bounds(wanted).shape) <= MAX_PIXELS / 4:
                break
            mosaic = Mosaic(2 * mosaic.pixel_m, halved(mosaic.blocks), halved(mosaic.looks or {}))
        for index, place in places.items():
            power = blocks[index]
            if ratio != 1:  # each pixel takes the one that holds its centre
                rows = (np.arange(place.top, place.bottom) + 0.5) * ratio - index[0] * BLOCK
                columns = (np.arange(place.left, place.right) + 0.5) * ratio - index[1] * BLOCK
                power = power.take(rows.astype(int), 0, mode="clip").take(columns.astype(int), 1, mode="clip")
            mosaic.paint(place.top, place.left, power)
        self.mosaic, self._quantity, self.last_pulse = mosaic, quantity, last_pulse


def _place(index: Index, ratio: float) -> Box:
    """The pixels whose centres lie in a block, on a grid that is `ratio` times coarser."""
    box = block_box(index)
    return Box(*(math.ceil(edge / ratio - 0.5) for edge in (box.top, box.left, box.bottom, box.right)))
