"""The sink's core and its files, with no sockets."""

import json
import shutil
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_proc.errors import InputError
from stream_proc.messages import Repairs, Reports
from stream_proc.output.exports import spreadsheet
from stream_proc.output.exports.run import Run
from stream_proc.output.json_log import extent, files_of
from stream_proc.output.merge import BEGINNING, END, Merge, Share
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink
from tests.runtime.support import RADAR, logged, maps_of


@settings(derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 99)), st.lists(st.integers(0, 99), max_size=3), st.randoms())
def test_overlapping_segments_in_any_order_give_each_anchor_once(boundaries, replays, random):
    edges = [BEGINNING, *sorted(boundaries), END]
    owned = [*pairwise(edges), *((pulse, END) for pulse in replays)]
    runs = []
    for own_start, own_stop in owned:
        start, stop = max(own_start - 5, 0), min(own_stop + 5, 100)
        cuts = [start, *sorted(random.sample(range(start + 1, stop), 2)), stop]
        runs.append(
            [
                (Reports(high, list(range(low, high))), Share(start, high, own_start, own_stop, closes=high == stop))
                for low, high in pairwise(cuts)
            ]
        )
    merge, given_out = Merge(0), []
    while runs := [run for run in runs if run]:
        for step in merge.add(*random.choice(runs).pop(0)):
            assert step.lost == 0
            given_out += [anchor for anchor in step.batch.detections if step.since <= anchor < step.until]
    assert given_out == list(range(100)) and merge.until == END


def test_a_gap_is_counted_once_however_often_it_is_replayed():
    merge = Merge(first_pulse=10)
    runs = [Share(10, 50, own_stop=50, closes=True), Share(80, 90, own_start=50)] * 2
    assert [step.lost for share in runs for step in merge.add(Reports(share.stop - 20), share)] == [0, 30, 0, 0]


def repaired(start, stop, **share):
    """A segment's reports. Each block of 100 pulses has a blanked pulse and a gap of three, and says where it is."""
    blocks = [
        Repairs(first, first + 100, {"blanked": 1}, {"gain_db": first, "unknown": float("nan")}, [[first + 10, 3]])
        for first in range(start, stop, 100)
    ]
    return Reports(stop - 150, repairs=blocks), Share(start, stop, **share)


def test_repairs_are_counted_once_through_replicas_and_a_restart(tmp_path):
    with Sink(tmp_path, Settings()) as sink:
        sink.begin("flight", RADAR, notices=["known beforehand"])
        sink.add(*repaired(200, 700, own_start=400))  # the second lane is ahead of the first
        sink.add(*repaired(0, 600, own_stop=400, closes=True))
    with Sink(tmp_path, Settings()) as sink:
        sink.add(*repaired(300, 1000, own_start=550))
    summary = json.loads((tmp_path / "summary.json").read_text())
    (stream,) = summary["streams"]
    assert (summary["pulses_blanked"], summary["pulses_lost"], summary["pulses_processed"]) == (10, 30, 970)
    assert (stream["repairs"], stream["estimates"]) == ({"blanked": 10}, {"gain_db": 900})
    assert stream["gaps"] == [{"first_pulse": first, "pulses": 3, "cause": "missing"} for first in range(10, 1000, 100)]
    assert (stream["losses"], stream["notices"]) == ({"compress": {"missing": 30}}, ["known beforehand"])


def test_a_filled_gap_is_not_lost_twice(tmp_path):
    with Sink(tmp_path, Settings()) as sink:
        sink.begin("flight", RADAR)
        sink.add(*repaired(0, 300))
        sink.add(Reports(600), Share(500, 700, own_start=150, cause="restart"))
        assert sink.stream.pulses_lost == 2 * 3 + (500 - 150)


def feed(sink, flight, results):
    for stop, *batches in results:
        for batch in batches:
            sink.add(batch, Share(0, stop, closes=batch in flight.results[-1]))


@pytest.mark.parametrize(("saved", "killed"), [(0, 15), (12, 12), (12, 30), (35, 40)])
def test_a_sink_resumes_from_whatever_a_kill_left(flight, tmp_path, saved, killed):
    with Sink(tmp_path / "first", Settings()) as sink:
        sink.begin("flight", flight.radar)
        feed(sink, flight, flight.results[:saved])
        sink.checkpoint()
        feed(sink, flight, flight.results[saved:killed])
        left = shutil.copytree(tmp_path / "first", tmp_path / "left", ignore=shutil.ignore_patterns("images"))
    for name in ("detections.jsonl", "tracks.jsonl"):
        (left / name).write_bytes((left / name).read_bytes()[: None if saved == killed else -20])  # a torn line
    checkpointed = flight.results[saved - 1][1].until if saved else BEGINNING

    with Sink(left, Settings()) as sink:
        assert sink.watermarks[0] == checkpointed
        sink.begin("flight", flight.radar)
        feed(sink, flight, flight.results)
        assert (sink.stream.ended, sink.stream.detections) == (True, len(flight.detections))
    assert logged(left / "detections.jsonl") == flight.detections
    assert logged(left / "tracks.jsonl") == flight.tracks


def test_a_later_run_adds_to_a_folder(flight, tmp_path):
    folder = shutil.copytree(flight.folder, tmp_path / "out")
    with Sink(folder, Settings()) as sink:
        with pytest.raises(InputError, match="another run is writing"):
            Sink(folder, Settings())
        sink.begin("another", flight.radar)
        feed(sink, flight, flight.results)
    for stream in (0, 1):
        assert logged(folder / "detections.jsonl", stream) == flight.detections
        assert maps_of(folder, stream) == maps_of(flight.folder)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("detections.jsonl", "someone's\n", "cannot be continued"),
        ("summary.json", "{}", "cannot be continued"),
        (".checkpoint.json", "[1", "damaged"),
        (".checkpoint.json", '{"format_version": 2}', "upgrade"),
    ],
)
def test_a_folder_that_cannot_be_continued_is_left_alone(tmp_path, name, content, complaint):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=complaint):
        Sink(tmp_path, Settings())
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: content}


def test_a_live_sink_keeps_its_logs_within_budget_and_resumes_across_a_rotation(flight, tmp_path):
    budget_bytes = (flight.folder / "detections.jsonl").stat().st_size / 2
    small = Settings(output={"log_budget_mb": budget_bytes / 1e6})
    for stop in (25, None):  # the second sink gets a replay from the start
        with Sink(tmp_path, small, live=True) as sink:
            sink.begin("flight", flight.radar)
            for result in flight.results[:stop]:
                feed(sink, flight, [(result[0], result[1])])
                sink.checkpoint()
    path = tmp_path / "detections.jsonl"
    assert budget_bytes / 2 <= sum(part.stat().st_size for part in files_of(path)) < 1.5 * budget_bytes
    assert extent(path).stop == 2 * budget_bytes
    assert logged(path) == flight.detections[-len(logged(path)) :]


def test_each_dwell_is_logged_once_through_replicas_and_a_restart(tmp_path):
    def looked(start, stop, **share):
        dwells = [{"pulse": pulse} for pulse in range(start, stop, 100)]
        return Reports(stop - 150, dwells=dwells), Share(start, stop, **share)

    with Sink(tmp_path, Settings()) as sink:
        sink.begin("flight", RADAR)
        sink.add(*looked(200, 700, own_start=400))
        sink.add(*looked(0, 600, own_stop=400, closes=True))
    with Sink(tmp_path, Settings()) as sink:
        sink.add(*looked(300, 1000, own_start=550))
    assert logged(tmp_path / "dwells.jsonl") == [{"pulse": pulse} for pulse in range(0, 1000, 100)]


def test_the_exports_hold_every_figure_of_a_real_detection_and_the_dwells_between(flight):
    run = Run(flight.folder)
    columns = next(spreadsheet.encode_detections(run)).decode().strip().split(",")
    figures = {key for each in flight.detections for key, value in each.items() if not isinstance(value, list | dict)}
    assert figures - set(columns) == {"pulse"}
    times_s = [dwell.time_s for dwell in run.dwells()]
    assert times_s == pytest.approx([step / 6 for step in range(24)], abs=0.01)  # 3 degrees at 18 a second


def test_the_checkpoint_does_not_grow_with_the_streams_of_a_folder(tmp_path):
    sizes = []
    for run in range(2):
        with Sink(tmp_path, Settings()) as sink:
            for stream in range(10):
                sink.begin(f"flight {run} {stream}", RADAR)
                sizes.append((tmp_path / ".checkpoint.json").stat().st_size)
    assert max(sizes) < 1.01 * sizes[0]
    keys = [stream["key"] for stream in json.loads((tmp_path / "summary.json").read_text())["streams"]]
    assert keys == [f"flight {run} {stream}" for run in range(2) for stream in range(10)]
