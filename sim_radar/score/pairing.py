"""Which reports lie where a mover was."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sim_radar.truth import TrueCrossing, Truth
from stream_proc.radar.geometry import wrap

Detection = Mapping[str, Any]

_GATE_RESOLUTIONS = 3.0
_GATE_BEAMWIDTHS = 0.5
_SAME_DOPPLER = 0.1  # of the blind speed


class Gates:
    """Finds reports, or rejected candidates, near a crossing.

    They lie within half a beamwidth, the time that the beam takes to pass, and three range resolutions plus the
    change of range between their two times. Half a vehicle's size is added to both gates. Under a staring beam they
    lie within the look, anywhere in the beam, and at the range that the mover then had.
    """

    def __init__(self, reports: Sequence[Detection], truth: Truth) -> None:
        fields = "time_s", "range_m", "bearing_deg", "radial_speed_mps"
        table = np.array([[report.get(field) for field in fields] for report in reports], float).reshape(-1, 4)
        self._truth, self._order = truth, np.argsort(table[:, 0])
        self._time_s, self._range_m, self._bearing_deg, self._speed_mps = table[self._order].T.copy()

    def near(self, crossing: TrueCrossing, same_doppler: bool = False) -> list[tuple[float, int]]:
        """The squared distance, in gates, and the index of each; nearest first. The Doppler counts towards it."""
        truth = self._truth
        half_s = crossing.dwell_s / 2 if truth.staring else crossing.dwell_s
        rows = slice(*np.searchsorted(self._time_s, [crossing.time_s - half_s, crossing.time_s + half_s]))
        late_s = self._time_s[rows] - crossing.time_s
        range_gate_m = _GATE_RESOLUTIONS * truth.range_resolution_m + crossing.depth_m / 2
        bearing_gate_deg = _GATE_BEAMWIDTHS * truth.beamwidth_deg
        bearing_gate_deg += math.degrees(crossing.length_m / 2 / crossing.range_m)
        if truth.staring:
            crossing, bearing_gate_deg = crossing.later(late_s), 2 * bearing_gate_deg
        else:
            range_gate_m += np.abs(late_s * crossing.range_rate_mps)
        in_range = np.abs(self._range_m[rows] - crossing.range_m) / range_gate_m
        in_bearing = np.abs(wrap(self._bearing_deg[rows] - crossing.bearing_deg, 360)) / bearing_gate_deg
        in_doppler = np.zeros_like(late_s)
        if blind_mps := crossing.blind_speed_mps:  # a candidate may have been rejected before its speed was known
            faster_mps = np.nan_to_num(self._speed_mps[rows] - crossing.radial_speed_mps)
            in_doppler = np.abs(wrap(faster_mps / blind_mps, 1)) / _SAME_DOPPLER
        distance = in_range**2 + in_bearing**2 + (late_s / crossing.dwell_s) ** 2 + np.minimum(in_doppler, 1) ** 2
        inside = (in_range <= 1) & (in_bearing <= 1) & (in_doppler * same_doppler <= 1)
        return sorted(zip(distance[inside].tolist(), self._order[rows][inside].tolist(), strict=True))


def pair(reports: Sequence[Detection], movers: Sequence[TrueCrossing], truth: Truth) -> dict[int, int]:
    """The index of the crossing that each true report is of, nearest pair first.

    A crossing has one report at most. A staring beam's look has one for each CPI, which its pulse number tells apart.
    """
    gates = Gates(reports, truth)
    pairs = [(distance, number, k) for number, crossing in enumerate(movers) for distance, k in gates.near(crossing)]
    crossing_of: dict[int, int] = {}
    taken = set()
    for _, number, k in sorted(pairs):
        turn = number, reports[k].get("pulse", reports[k]["time_s"]) if truth.staring else 0
        if k not in crossing_of and turn not in taken:
            crossing_of[k] = number
            taken.add(turn)
    return crossing_of
