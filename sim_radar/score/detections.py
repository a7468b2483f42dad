"""A run's detections against the truth: what was found, what was invented, and how well things were placed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim_radar.score.pairing import Detection, Gates, pair
from sim_radar.truth import TrueCrossing, Truth
from stream_proc.radar.geometry import wrap

Pair = tuple[TrueCrossing, Detection]

_MOST_SNR_GROUPS = 12
_SNR_BAND_DB = 5

# Each measured quantity: its field, the detection's error bar and the truth's bound.
_QUANTITIES = (
    ("range_m", "range_sigma_m", "range_bound_m"),
    ("bearing_deg", "bearing_sigma_deg", "bearing_bound_deg"),
    ("radial_speed_mps", "speed_sigma_mps", "speed_bound_mps"),
)
NEEDED_FIELDS = ("time_s", "east_m", "north_m", *(name for quantity in _QUANTITIES for name in quantity[:2]))


@dataclass(frozen=True)
class Share:
    """How many of some beam crossings were reported."""

    found: int
    total: int

    @property
    def share(self) -> float:
        """From 0 to 1, or NaN of none."""
        return self.found / self.total if self.total else math.nan


@dataclass(frozen=True)
class Errors:
    """Root mean squares, NaN if nothing was found. The ratios are 1 for ideal estimates and honest error bars."""

    rms: float
    over_bound: float
    over_sigma: float


@dataclass(frozen=True)
class Miss:
    """Why a crossing has no report.

    The reason is that of a rejected `candidate` at its place and Doppler. Without one it is "unresolved" if another
    mover's report lies there, "in_clutter" if the ground shares its Doppler, and otherwise "no_candidate".
    """

    crossing: TrueCrossing
    reason: str
    candidate: Detection | None = None


@dataclass(frozen=True)
class Score:
    """Movers' whole crossings within the truth's span must be found. A report of a cut one counts for nothing.

    Attributes:
        found: Each crossing that was reported, with its report.
        missed: The other crossings.
        false_reports: Of nothing, of something fixed, or a second one of the same crossing.
        sweeps: The length of the run.
        pairs: Every true report with its crossing, those of cut crossings too.
        repeats: A staring beam's further reports of a look that was found.
        misses: For each of `missed`: that `crossing`, the `reason`, and any rejected `candidate` at its place.
    """

    found: list[Pair]
    missed: list[TrueCrossing]
    false_reports: list[Detection]
    sweeps: float
    pairs: list[Pair] = field(default_factory=list)
    repeats: list[Pair] = field(default_factory=list)
    misses: list[Miss] = field(default_factory=list)

    @classmethod
    def pooled(cls, scores: Sequence["Score"]) -> "Score":
        """The `scores` of several trials as one."""
        return cls(
            found=[pair for each in scores for pair in each.found],
            missed=[crossing for each in scores for crossing in each.missed],
            false_reports=[report for each in scores for report in each.false_reports],
            sweeps=sum(each.sweeps for each in scores),
            pairs=[pair for each in scores for pair in each.pairs],
            repeats=[pair for each in scores for pair in each.repeats],
            misses=[miss for each in scores for miss in each.misses],
        )

    def __repr__(self) -> str:
        why = ", ".join(f"{count} {reason}" for reason, count in self.why_missed.items())
        counts = f"{len(self.found)} found, {len(self.missed)} missed{why and f' ({why})'}"
        return f"Score: {counts}, {len(self.false_reports)} false"

    @property
    def share_found(self) -> float:
        """The probability of detection; NaN if no mover was crossed."""
        return Share(len(self.found), len(self.found) + len(self.missed)).share

    @property
    def why_missed(self) -> dict[str, int]:
        """How many crossings were missed for each reason, commonest first."""
        return dict(Counter(miss.reason for miss in self.misses).most_common())

    @property
    def wrong_aliases(self) -> list[Pair]:
        """The finds whose speed is a whole number of blind speeds out."""
        return [pair for pair in self.found + self.repeats if _blind_speeds_out(*pair)]

    @property
    def false_per_sweep(self) -> float:
        """The mean number of false reports in a sweep."""
        return len(self.false_reports) / self.sweeps

    def by_snr(self, in_clutter: bool | None = None) -> dict[float, Share]:
        """The share found at each SNR that the scenario names or, if they are many, in 5 dB bands of the true SNR.

        `in_clutter` keeps only the crossings inside, or only those outside, the main lobe's clutter.
        """
        outcomes = [(crossing, True) for crossing, _ in self.found] + [(crossing, False) for crossing in self.missed]
        named = {crossing.nominal_snr_db for crossing, _ in outcomes}
        banded = len(named) > _MOST_SNR_GROUPS or any(snr_db != round(snr_db, 2) for snr_db in named)
        groups = defaultdict(list)
        for crossing, found in outcomes:
            if in_clutter in (None, crossing.in_clutter):
                band_db = float(_SNR_BAND_DB * round(crossing.snr_db / _SNR_BAND_DB))
                groups[band_db if banded else crossing.nominal_snr_db].append(found)
        return {snr_db: Share(sum(groups[snr_db]), len(groups[snr_db])) for snr_db in sorted(groups)}

    def errors(self, least_snr_db: float = -math.inf, most_snr_db: float = math.inf) -> dict[str, Errors]:
        """For `range_m`, `bearing_deg` and `radial_speed_mps`, over the finds of a nominal SNR between
        `least_snr_db` and `most_snr_db`.

        Whole blind speeds are taken off the errors of speed, and count as `wrong_aliases`.
        """
        pairs = [pair for pair in self.found + self.repeats if least_snr_db <= pair[0].nominal_snr_db <= most_snr_db]
        result = {}
        for name, sigma, bound in _QUANTITIES:
            error = np.array([report[name] - getattr(crossing, name) for crossing, report in pairs])
            if name == "radial_speed_mps":
                error -= [_blind_speeds_out(*pair) for pair in pairs]
            if name == "bearing_deg":
                # Against the target's bearing at the reported time: a fixed beam's whole error is in that time.
                drift_deg = [(report["time_s"] - true.time_s) * true.bearing_rate_deg_s for true, report in pairs]
                error = wrap(error - np.array(drift_deg), 360)
            bounds = np.array([getattr(crossing, bound) for crossing, _ in pairs])
            sigmas = np.maximum([report[sigma] for _, report in pairs], 1e-12)
            result[name] = Errors(rms(error), rms(error / bounds), rms(error / sigmas))
        return result

    @property
    def rcs_errors_db(self) -> list[float]:
        """Reported less true cross-section, for the finds that have both."""
        pairs = [(report.get("rcs_dbsm"), crossing.rcs_dbsm) for crossing, report in self.found]
        return [reported - true for reported, true in pairs if isinstance(reported, int | float) and true is not None]

    @property
    def position_rms_m(self) -> float:
        """Of the finds, on the ground."""
        return rms([math.hypot(d["east_m"] - c.east_m, d["north_m"] - c.north_m) for c, d in self.found])


def score(detections: Iterable[Detection], truth: Truth, rejected: Iterable[Detection] = ()) -> Score:
    """Pair reports with crossings. Those outside the truth's span are left out.

    `rejected` holds the candidates that the processor turned down, as `locate.log_rejected` describes them.
    """
    reports = [report for report in detections if truth.start_s <= report["time_s"] < truth.stop_s]
    movers = [crossing for crossing in truth.crossings if crossing.moving]
    crossing_of = pair(reports, movers, truth)
    pairs: list[Pair] = []
    best, further = dict[int, Pair](), []
    for k, number in crossing_of.items():
        crossing, report = movers[number], reports[k]
        pairs.append((crossing.later(report["time_s"] - crossing.time_s) if truth.staring else crossing, report))
        if best.setdefault(number, pairs[-1]) is not pairs[-1]:
            further.append((number, pairs[-1]))
    margin = 0.5 if truth.staring else 1
    due = [
        number
        for number, each in enumerate(movers)
        if each.whole and truth.start_s + margin * each.dwell_s <= each.time_s <= truth.stop_s - margin * each.dwell_s
    ]
    missed = [movers[number] for number in due if number not in best]
    return Score(
        found=[best[number] for number in due if number in best],
        missed=missed,
        false_reports=[report for k, report in enumerate(reports) if k not in crossing_of],
        sweeps=(truth.stop_s - truth.start_s) / truth.sweep_s,
        repeats=[pair for number, pair in further if movers[number].whole],
        pairs=pairs,
        misses=_explain(missed, list(rejected), [report for _, report in pairs], truth),
    )


def _explain(missed: list[TrueCrossing], rejected: list[Detection], true: list[Detection], truth: Truth) -> list[Miss]:
    candidates, others, misses = Gates(rejected, truth), Gates(true, truth), []
    for crossing in missed:
        if near := candidates.near(crossing, same_doppler=True):
            candidate = rejected[near[0][1]]
            misses.append(Miss(crossing, candidate["reason"], candidate))
        elif others.near(crossing, same_doppler=True):
            misses.append(Miss(crossing, "unresolved"))
        else:
            misses.append(Miss(crossing, "in_clutter" if crossing.in_clutter else "no_candidate"))
    return misses


def _blind_speeds_out(crossing: TrueCrossing, report: Detection) -> float:
    """The whole blind speeds in a report's error of speed, in m/s."""
    blind_mps = crossing.blind_speed_mps
    return blind_mps * round((report["radial_speed_mps"] - crossing.radial_speed_mps) / blind_mps) if blind_mps else 0


def rms(values: Any) -> float:
    """NaN of none."""
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else math.nan


def median(values: Any) -> float:
    """NaN of none."""
    return float(np.median(values)) if len(values) else math.nan
