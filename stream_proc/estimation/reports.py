"""Crossings as they are published: detections, and the record of each rejected candidate."""

import math
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from stream_proc.context import Context
from stream_proc.estimation.cross_section import CrossSection
from stream_proc.estimation.error_bars import widened
from stream_proc.estimation.mover import lengths_m
from stream_proc.messages import MEASURED_KEYS, SOURCE_KEYS, Crossing, Detection
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.geometry import ground_point

# The numbers of a detection, and the decimals of each.
_DECIMALS = {
    "time_s": 6, "range_m": 3, "bearing_deg": 5, "east_m": 3, "north_m": 3, "up_m": 3, "latitude_deg": 8,
    "longitude_deg": 8, "radial_speed_mps": 3, "snr_db": 2, "range_sigma_m": 4, "bearing_sigma_deg": 5,
    "speed_sigma_mps": 4, "pointing_sigma_deg": 5, "extent_m": 2, "min_speed_mps": 3,
}  # fmt: skip


class Rejected(NamedTuple):
    crossing: Crossing
    reason: str
    threshold_db: float
    source: Crossing | None = None


class Reporter:
    def __init__(self, context: Context) -> None:
        self._context, self._radar, self._cross_section = context, context.radar, CrossSection(context)
        self._sizes_m = (*lengths_m(context), context.radar.range_resolution_m)
        self._blind_speed_mps = context.radar.blind_speed_mps
        self._scales = 10.0 ** np.array([*_DECIMALS.values(), 4, *[3] * 6])

    def detections(self, crossings: list[Crossing], method: str) -> list[Detection]:
        """In order of pulse and id."""
        found = self._described(crossings)
        for detection, crossing in zip(found, crossings, strict=True):
            detection["method"], detection["curve"] = method, {**crossing.curve.__dict__}
            if (
                self._radar.unit_echo_db is not None
                and (dbsm := self._cross_section.dbsm(crossing, detection["up_m"])) is not None
            ):
                detection["rcs_dbsm"] = round(float(dbsm), 2)
            if crossing.velocity_mps is not None:
                detection["velocity_mps"] = [round(float(value), 3) for value in crossing.velocity_mps]
        return sorted(found, key=itemgetter("pulse", "id"))

    def rejections(self, rejected: list[Rejected]) -> list[dict[str, Any]]:
        """In order of pulse. Each has its measurements only if they are to be logged."""
        records: list[dict[str, Any]] = [
            {"pulse": int(each.crossing.pulse // 1), "reason": each.reason} for each in rejected
        ]
        if self._context.settings.locate.log_rejected:
            sources = iter(self._described([each.source for each in rejected if each.source]))
            for record, each, place in zip(
                records, rejected, self._described([each.crossing for each in rejected]), strict=True
            ):
                source = each.source and next(sources)
                record |= {key: place[key] for key in MEASURED_KEYS}
                record["threshold_db"] = round(each.threshold_db, 2) if math.isfinite(each.threshold_db) else None
                record["source"] = {key: source[key] for key in SOURCE_KEYS} if source else None
            records.sort(key=itemgetter("range_m", "radial_speed_mps", "snr_db"))
        return sorted(records, key=itemgetter("pulse", "reason"))

    def _described(self, crossings: list[Crossing]) -> list[Detection]:
        if not crossings:
            return []
        rows = []
        for each in crossings:
            range_sigma_m, bearing_sigma_deg, speed_sigma_mps = widened(each, *self._sizes_m)
            rows += [[
                self._context.time_s(each.pulse), each.range_m, each.bearing_deg, 0, 0, 0, 0, 0, each.radial_speed_mps,
                each.snr_db, range_sigma_m, bearing_sigma_deg, math.hypot(speed_sigma_mps, each.ambiguity_sigma_mps),
                each.pointing.sigma_deg, each.extent_m, each.min_speed_mps, speed_sigma_mps, *each.antenna_m,
                *each.antenna_velocity_mps,
            ]]  # fmt: skip
        table = np.array(rows, float)
        table[:, 3:6] = ground_point(table[:, -6:-3], table[:, 2], table[:, 1], self._context.terrain)
        table[:, 6], table[:, 7], _ = to_geodetic(self._radar.origin, *table[:, 3:6].T)
        found = []
        for each, row in zip(crossings, (np.rint(table * self._scales) / self._scales).tolist(), strict=True):
            pulse, cell = int(each.pulse // 1), round(each.range_m / self._sizes_m[2])
            doppler = round(1000 * (each.radial_speed_mps / self._blind_speed_mps % 1))
            detection = {
                "id": f"{pulse}-{cell}-{doppler}",
                "pulse": pulse,
                "sweep": each.sweep,
                **dict(zip(_DECIMALS, row, strict=False)),
            }
            detection["bearing_deg"] %= 360
            detection["blind_speed_mps"] = round(self._blind_speed_mps, 6)
            detection["speed_ambiguous"] = bool(each.ambiguity_sigma_mps)
            detection["antenna_m"], detection["antenna_velocity_mps"] = row[-6:-3], row[-3:]
            if each.ambiguity_sigma_mps:
                detection["alias_sigma_mps"] = row[-7]
            if not self._radar.located:
                detection["latitude_deg"] = detection["longitude_deg"] = None
            found += [detection]
        return found
