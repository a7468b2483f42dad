"""The five processing stages in a plain loop: for `analyse`, `process` and the workers of a cluster."""

from stream_proc.context import Context
from stream_proc.messages import Reports, Spectra, Tiles
from stream_proc.output.merge import BEGINNING
from stream_proc.radar.pulses import Pulses
from stream_proc.stages.compress import Compress
from stream_proc.stages.dbs import Dbs
from stream_proc.stages.locate import Locate
from stream_proc.stages.mti import Mti
from stream_proc.stages.walk import Walk


class Pipeline:
    """Processes one segment, an unbroken stretch of pulses, exactly as the separate processes do."""

    def __init__(self, context: Context) -> None:
        self.compress, self.walk = Compress(context), Walk(context)
        self.dbs, self.mti, self.locate = Dbs(context), Mti(context), Locate(context)
        self.overlap = self.compress.overlap + max(self.dbs.overlap, self.mti.overlap)
        self.warm_up = self.compress.warm_up

    def push(self, pulses: Pulses) -> tuple[Reports, Tiles]:
        return self._pass_on(self.compress.push(pulses))

    def finish(self) -> tuple[Reports, Tiles]:
        if self.compress.check:
            self.compress.notices.update(self.compress.check.early_warnings())
        reports, tiles = self._pass_on(self.compress.finish())
        last, held, last_tiles = self.locate.push(self.mti.finish()), self.locate.finish(), self.dbs.finish()
        reports = Reports(
            held.until,
            reports.detections + last.detections + held.detections,
            repairs=reports.repairs,
            dwells=reports.dwells + last.dwells + held.dwells,
            rejected=reports.rejected + last.rejected + held.rejected,
        )
        return reports, Tiles(last_tiles.until, tiles.tiles + last_tiles.tiles)

    @property
    def notices(self) -> set[str]:
        return self.compress.notices | self.dbs.notices | self.mti.notices | self.locate.notices

    def _pass_on(self, spectra: Spectra | None) -> tuple[Reports, Tiles]:
        if spectra is None:
            return Reports(BEGINNING), Tiles(BEGINNING)
        profiles = self.walk.push(spectra)
        tiles = self.dbs.push(profiles) if self.dbs.context.imaged else Tiles(BEGINNING)
        return self.locate.push(self.mti.push(profiles)), tiles
