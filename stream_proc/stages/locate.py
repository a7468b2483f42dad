"""Location: candidates in, one geolocated report for each crossing of a mover out."""

import math

import numpy as np

from stream_proc.context import Context
from stream_proc.estimation.clustering import Cluster
from stream_proc.estimation.cross_section import CrossSection
from stream_proc.estimation.echo import Rejected
from stream_proc.estimation.error_bars import with_pointing
from stream_proc.estimation.fit import REASONS, Measurer
from stream_proc.messages import Candidates, Crossing, Detection, Reports
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import Stage


class Locate(Stage[Candidates, Reports]):
    """Measures each chip, and holds each crossing until all that might be the same vehicle are known."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._measure, self._cross_section = Measurer(context), CrossSection(context)
        self._grid = RangeGrid.of(context.radar)
        self._crossings: list[Crossing] = []
        self._judged = -math.inf
        self._last = Candidates(0)
        self.counts.update({f"rejected_{reason}": 0 for reason in (*REASONS, "repeat")})

    def push(self, batch: Candidates) -> Reports:
        self._last = Candidates(batch.until, method=batch.method, dwell_pulses=batch.dwell_pulses)
        self._crossings += batch.crossings
        for chip in batch.chips:
            try:
                self._crossings.append(self._measure(chip))
            except Rejected as rejection:
                self.counts[f"rejected_{rejection}"] += 1
        until = batch.until - batch.dwell_pulses
        return Reports(until, self._report(until), batch.view, batch.repairs, batch.dwells)

    def finish(self) -> Reports:
        return Reports(self._last.until, self._report(math.inf))

    def _report(self, until: float) -> list[Detection]:
        kept = ripe = [each for each in self._crossings if self._judged <= each.pulse < until]
        if ripe:
            cluster = Cluster(self.context, self._grid, self._crossings, self._last.dwell_pulses)
            kept = [with_pointing(each) for each in ripe if not cluster.is_repeat(each)]
            self.counts["rejected_repeat"] += len(ripe) - len(kept)
        self._judged = until
        self._crossings = [each for each in self._crossings if each.pulse >= until - self._last.dwell_pulses]
        return sorted(self._describe(kept), key=lambda detection: (detection["pulse"], detection["id"]))

    def _describe(self, crossings: list[Crossing]) -> list[Detection]:
        if not crossings:
            return []
        radar = self.context.radar
        antenna_m, bearing_deg, range_m = (
            np.array([getattr(each, name) for each in crossings]) for name in ("antenna_m", "bearing_deg", "range_m")
        )
        points_m = ground_point(antenna_m, bearing_deg, range_m, self.context.terrain)
        latitudes_deg, longitudes_deg, _ = to_geodetic(radar.origin, *points_m.T)
        places = np.column_stack([points_m, latitudes_deg, longitudes_deg]).tolist()
        return [self._detection(crossing, *place) for crossing, place in zip(crossings, places, strict=True)]

    def _detection(
        self, crossing: Crossing, east_m: float, north_m: float, up_m: float, latitude_deg: float, longitude_deg: float
    ) -> Detection:
        pulse, radar = math.floor(crossing.pulse), self.context.radar
        doppler = round(1000 * (crossing.radial_speed_mps / radar.blind_speed_mps % 1))
        detection = {
            "id": f"{pulse}-{round(crossing.range_m / radar.range_resolution_m)}-{doppler}",
            "pulse": pulse,
            "time_s": _rounded(self.context.time_s(crossing.pulse), 6),
            "sweep": crossing.sweep,
            "range_m": _rounded(crossing.range_m),
            "bearing_deg": _rounded(crossing.bearing_deg, 5) % 360,
            "east_m": _rounded(east_m),
            "north_m": _rounded(north_m),
            "up_m": _rounded(up_m),
            "latitude_deg": _rounded(latitude_deg, 8) if radar.located else None,
            "longitude_deg": _rounded(longitude_deg, 8) if radar.located else None,
            "radial_speed_mps": _rounded(crossing.radial_speed_mps),
            "snr_db": _rounded(crossing.snr_db, 2),
            "range_sigma_m": _rounded(crossing.range_sigma_m, 4),
            "bearing_sigma_deg": _rounded(crossing.bearing_sigma_deg, 5),
            "speed_sigma_mps": _rounded(math.hypot(crossing.speed_sigma_mps, crossing.ambiguity_sigma_mps), 4),
            "speed_ambiguous": bool(crossing.ambiguity_sigma_mps),
            "pointing_sigma_deg": _rounded(crossing.pointing.sigma_deg, 5),
            "extent_m": _rounded(crossing.extent_m, 2),
            "min_speed_mps": _rounded(crossing.min_speed_mps),
            "blind_speed_mps": _rounded(radar.blind_speed_mps, 6),
            "antenna_m": [_rounded(value) for value in crossing.antenna_m],
            "antenna_velocity_mps": [_rounded(value) for value in crossing.antenna_velocity_mps],
            "method": self._last.method,
            "curve": vars(crossing.curve).copy(),
        }
        if crossing.ambiguity_sigma_mps:
            detection["alias_sigma_mps"] = _rounded(crossing.speed_sigma_mps, 4)
        if (rcs_dbsm := self._cross_section.dbsm(crossing, up_m)) is not None:
            detection["rcs_dbsm"] = _rounded(rcs_dbsm, 2)
        if crossing.velocity_mps is not None:
            detection["velocity_mps"] = [_rounded(value) for value in crossing.velocity_mps]
        return detection


def _rounded(value: float, digits: int = 3) -> float:
    return round(float(value), digits)
