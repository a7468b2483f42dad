"""The command that judges a run."""

import json
import math
import statistics
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_proc.errors import InputError

if TYPE_CHECKING:
    from sim_radar.score import Detection, Miss, Score

_LOGS = "detections", "rejected", "tracks", "traffic"
_MISSED_FIELDS = "target", "time_s", "range_m", "bearing_deg", "radial_speed_mps", "snr_db"


def score(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="A run's output folder, or its detections.jsonl.")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="The .truth.jsonl from `record` or `serve --truth`.")],
    stream: Annotated[int | None, typer.Option(metavar="N", help="Which stream, if the run holds several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Judge a run against its truth: what was found, why the rest was missed, errors, tracks and traffic."""
    from sim_radar import score as scoring
    from sim_radar.truth import read_truth

    logs, known = _read_logs(run, stream), read_truth(truth)
    if known.vehicles and not any(crossing.moving for crossing in known.crossings):
        why = "the boresight never passes a mover, so every report counts as false"
        print(f"warning: {why}; compare the reports with the truth's `vehicles` instead", file=sys.stderr)
    try:
        result = scoring.score(logs["detections"], known, logs.get("rejected", []))
        parts: dict[str, Any] = {"tracks": scoring.score_tracks(logs["tracks"], result)} if "tracks" in logs else {}
        if "traffic" in logs and any(vehicle.way_id for vehicle in known.vehicles):
            parts |= {"roads": scoring.score_roads(result), "traffic": scoring.score_traffic(logs["traffic"], known)}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{run}: a log is not as stream-proc wrote it ({error!r}); run it again") from None
    figures = _figures(result) | {"rejections_logged": "rejected" in logs}
    figures |= {name: _finite(asdict(part)) for name, part in parts.items()}
    print(json.dumps(figures, indent=2) if as_json else _table(figures))


def _read_logs(run: Path, stream: int | None) -> dict[str, list["Detection"]]:
    """One stream's records in each log that there is. Given one file, that is the detections."""
    from sim_radar.score import NEEDED_FIELDS
    from stream_proc.output.json_log import files_of, read_records

    paths = {name: run / f"{name}.jsonl" for name in _LOGS} if run.is_dir() else {"detections": run}
    logs = {name: [record for record, _ in read_records(path)] for name, path in paths.items() if files_of(path)}
    path, detections = paths["detections"], logs.get("detections")
    if detections is None:
        raise InputError(f"{path}: no such file; give the folder that a run wrote (its --out)")
    for number, detection in enumerate(detections, 1):
        for field in NEEDED_FIELDS:
            if type(detection.get(field)) not in (int, float) or not math.isfinite(detection[field]):
                raise InputError(
                    f"{path}, line {number}: {field} is not a number; give a run's detections, then its truth"
                )
    streams = list(dict.fromkeys(str(each.get("stream", 0)) for each in detections + logs.get("rejected", [])))
    if len(streams) > 1 if stream is None else streams and str(stream) not in streams:
        raise InputError(f"{path} has detections of stream {', '.join(streams)}; choose one with --stream")
    chosen = streams if stream is None else [str(stream)]
    return {
        name: [each for each in log if not chosen or str(each.get("stream", 0)) in chosen] for name, log in logs.items()
    }


def _finite(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in figures.items()
    }


def _figures(result: "Score") -> dict[str, Any]:
    inside, rcs_db = result.by_snr(in_clutter=True), result.rcs_errors_db
    return {
        "detected": [
            {"snr_db": snr_db, **asdict(share), "in_clutter": asdict(inside[snr_db]) if snr_db in inside else None}
            for snr_db, share in result.by_snr().items()
        ],
        "false_reports": len(result.false_reports),
        "false_per_sweep": result.false_per_sweep,
        "position_rms_m": result.position_rms_m if result.found else None,
        "rcs_error_db": {"mean": statistics.fmean(rcs_db), "spread": statistics.pstdev(rcs_db)} if rcs_db else None,
        "errors": {field: _finite(asdict(errors)) for field, errors in result.errors().items()},
        "why_missed": result.why_missed,
        "missed": [_missed(miss) for miss in result.misses],
        "wrong_aliases": len(result.wrong_aliases),
        "unflagged_wrong_aliases": sum(not report.get("speed_ambiguous") for _, report in result.wrong_aliases),
    }


def _missed(miss: "Miss") -> dict[str, Any]:
    true = {key: getattr(miss.crossing, key) for key in _MISSED_FIELDS}
    return true | {"reason": miss.reason, "candidate": miss.candidate}


def _table(figures: dict[str, Any]) -> str:
    lines = [f"{'SNR, dB':>8} {'crossings':>10} {'found':>6} {'share':>6}   of them in the clutter"]
    for row in figures["detected"]:
        inside = "{found} found of {total}".format(**row["in_clutter"]) if row["in_clutter"] else ""
        share = row["found"] / row["total"]
        lines.append(f"{row['snr_db']:8g} {row['total']:10} {row['found']:6} {share:6.0%}   {inside}".rstrip())
    if why := figures["why_missed"]:
        lines += ["", "Missed: " + ", ".join(f"{count} {reason}" for reason, count in why.items())]
        if not figures["rejections_logged"]:
            lines.append("Run with --set locate.log_rejected=true to learn which of these were rejected, and why.")
    lines += ["", f"False reports: {figures['false_reports']}, or {figures['false_per_sweep']:.2f} a sweep"]
    if figures["position_rms_m"] is not None:
        lines.append("Wrong aliases: {wrong_aliases}, of which {unflagged_wrong_aliases} not flagged".format(**figures))
        lines += ["", f"{'error of':18} {'RMS':>8} {'over its bound':>15} {'over its error bar':>19}"]
        for field, errors in figures["errors"].items():
            lines.append("{:18} {rms:8.3g} {over_bound:15.2f} {over_sigma:19.2f}".format(field, **errors))
        lines.append(f"{'position_m':18} {figures['position_rms_m']:8.3g}")
    if rcs := figures["rcs_error_db"]:
        lines += ["", "Error of rcs_dbsm: {mean:+.1f} dB on average, with a spread of {spread:.1f} dB".format(**rcs)]
    for part in ("tracks", "roads", "traffic"):
        if part in figures:
            lines += ["", part.capitalize(), *(f"  {name:21} {_text(value)}" for name, value in figures[part].items())]
    return "\n".join(lines)


def _text(figure: Any) -> str:
    if isinstance(figure, dict):
        return "{found} of {total}".format(**figure)
    return "-" if figure is None else f"{figure:.2f}" if isinstance(figure, float) else str(figure)
