"""The Prometheus page. docs/monitoring.md defines each metric, and a test holds the two together."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from types import SimpleNamespace

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from stream_proc.runtime.supervision.coordinator import Member
from stream_proc.runtime.telemetry.monitor import Snapshot
from stream_proc.runtime.transport.control import BUCKETS_S, STAGES, Histogram, Status
from stream_proc.runtime.transport.wire import REFUSALS

_MEMBER = ["stage", "lane"]
# Listed so that each series exists, at zero, before its first event: Prometheus cannot see a rise from nothing.
_LOSSES = [
    *(("compress", cause) for cause in ("missing", "navigation", "overload", "restart")),
    *((stage, "fault") for stage in STAGES),
    ("dbs", "shed"),
]
_REPAIRS = (
    "blanked",
    "pulsed_interference",
    "narrowband_interference",
    "iq_imbalance",
    "leakage",
    "gain",
    "phase",
    "path",
    "pointing",
)
_OF_EACH_PROCESS: list[tuple[str, str, Callable[[Status], float]]] = [
    ("pulses_total", "Pulses processed, replays and overlaps included", lambda s: s.pulses),
    ("busy_ratio", "Share of the last second spent on batches", lambda s: s.busy),
    ("lag_seconds", "Age of the latest batch when the stage had done with it", lambda s: s.lag_s),
    ("queue_batches", "Messages waiting for the stage", lambda s: s.queued_batches),
    ("queue_bytes", "Size of the messages waiting for the stage", lambda s: s.queued_bytes),
    ("cpu_seconds_total", "Processor time used", lambda s: s.cpu_s),
    ("memory_bytes", "Resident memory", lambda s: s.memory_bytes),
    ("faults_total", "Batches on which the stage raised an error", lambda s: s.counts.get("faults", 0)),
]
_SUMMED = [
    ("autofocused_cpis_total", "CPIs of the map that autofocus sharpened", "autofocused_cpis"),
    ("clipped_samples_total", "Integer samples at full scale", "clipped_samples"),
    ("blanked_pulses_total", "Pulses set to zero because they held NaN or infinity", "blanked_pulses"),
    ("bridged_pulses_total", "Pulses whose navigation was dead-reckoned", "navigation_bridged"),
    ("disconnections_total", "Connections to the pulse port that either end closed", "disconnections"),
    ("handshakes_refused_total", "Connections to the pulse port that had no valid key", "handshakes_refused"),
    ("candidates_total", "Candidates that the detector gave the locator", "candidates"),
]


def render(snapshot: Snapshot) -> bytes:
    families = [family for part in (_stages, _signal, _conditioning, _results) for family in part(snapshot)]
    return generate_latest(SimpleNamespace(collect=lambda: families))


def _stages(snapshot: Snapshot) -> Iterator[Metric]:
    statuses = snapshot.statuses
    yield _single("ready", "1 when every stage is compiled and connected", snapshot.ready)
    yield _family("stage_up", "1 while the stage reports in and can be reached", _MEMBER, snapshot.up.items())
    yield _family("restarts_total", "Times that the stage has started again", _MEMBER, snapshot.restarts.items())
    for name, text, value in _OF_EACH_PROCESS:
        yield _family(name, text, _MEMBER, ((member, value(status)) for member, status in statuses.items()))
    seconds = {member: status.batch_seconds for member, status in statuses.items()}
    yield _histograms("batch_seconds", "Time spent on one batch", _MEMBER, seconds)
    sharing = ((member, status.sharing) for member, status in statuses.items() if member[0] in ("compress", "walk"))
    yield _family("shared_memory", "1 if the stage passes samples on through shared memory", _MEMBER, sharing)
    losses = dict.fromkeys(_LOSSES, 0) | snapshot.losses()
    yield _family("pulses_lost_total", "Pulses that gave no results", ["stage", "cause"], losses.items())
    refused = (((*m, cause), status.refusals.get(cause, 0)) for m, status in statuses.items() for cause in REFUSALS)
    yield _family("messages_refused_total", "Messages that were not taken", [*_MEMBER, "cause"], refused)


def _signal(snapshot: Snapshot) -> Iterator[Metric]:
    counts = snapshot.counts
    for name, text, event in _SUMMED:
        yield _single(name, text, counts[event])
    rejected = (((key.removeprefix("rejected_"),), counts[key]) for key in counts if key.startswith("rejected_"))
    yield _family("candidates_rejected_total", "Candidates that the locator turned down", ["reason"], rejected)
    noise = ((m, s.levels["noise_db"]) for m, s in snapshot.statuses.items() if "noise_db" in s.levels)
    yield _family("noise_db", "Noise power of a range-Doppler cell", _MEMBER, noise)


def _conditioning(snapshot: Snapshot) -> Iterator[Metric]:
    streams, repairs = snapshot.readings.streams, Counter(dict.fromkeys(_REPAIRS, 0))
    for record in streams:
        repairs.update(record.repairs)
    repaired = (((repair,), pulses) for repair, pulses in repairs.items())
    yield _family("repaired_pulses_total", "Pulses, by what was repaired in them", ["repair"], repaired)
    estimates = (((quantity,), size) for record in streams[-1:] for quantity, size in record.estimates.items())
    yield _family("fault_estimate", "The latest size of each fault of the radar", ["quantity"], estimates)


def _results(snapshot: Snapshot) -> Iterator[Metric]:
    readings = snapshot.readings
    streams, maps = readings.streams, Counter(readings.map_counts)
    yield _single("streams_total", "Streams begun", len(streams))
    yield _single("stream_refused", "1 if the current stream cannot be processed", bool(readings.unfit_reason))
    yield _single("detections_total", "Detections stored", sum(record.detections for record in streams))
    yield _single("track_updates_total", "Track updates stored", sum(record.track_updates for record in streams))
    untracked = sum(record.detections_untracked for record in streams)
    yield _single("detections_untracked_total", "Detections that came too fast to be tracked", untracked)
    latencies = {("crossing",): readings.since_crossing, ("last_pulse",): readings.since_last_pulse}
    yield _histograms("detection_latency_seconds", "Time until a detection was published", ["since"], latencies)
    outcomes = (((outcome,), maps[f"maps_{outcome}"]) for outcome in ("written", "deleted", "failed"))
    yield _family("maps_total", "Maps, by what became of them", ["outcome"], outcomes)
    dropped = (((cause,), maps[f"tiles_{cause}"]) for cause in ("shed", "oversize"))
    yield _family("tiles_dropped_total", "Tiles left out of a map", ["cause"], dropped)
    yield _single("disk_error", "1 while results cannot be written", bool(readings.disk_error))
    yield _single("log_lines_dropped_total", "Lines that a full disk kept out of the logs", readings.lines_dropped)


def _family(name: str, text: str, labels: list[str], rows: Iterable[tuple[tuple, float]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stream_proc_{name}", text, labels=labels)
    for values, value in rows:
        family.add_metric([str(each) for each in values], float(value))
    return family


def _single(name: str, text: str, value: float) -> Metric:
    return _family(name, text, [], [((), value)])


def _histograms(
    name: str, text: str, labels: list[str], rows: dict[Member, Histogram] | dict[tuple[str], Histogram]
) -> Metric:
    family = HistogramMetricFamily(f"stream_proc_{name}", text, labels=labels)
    for values, histogram in rows.items():
        buckets = list(zip([*map(str, BUCKETS_S), "+Inf"], accumulate(histogram.counts), strict=True))
        family.add_metric([str(each) for each in values], buckets, histogram.sum_s)
    return family
