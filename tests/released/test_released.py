"""What release 0.1.0 (commit 7c75328) stored and sent must open whole. Never write these samples anew.

Both come from one `stream-proc run` of that commit. `wire-protocol-1` holds every frame that its `Sender` sent for
stream 0, the last acknowledgement, and a message of each published topic. `output-folder-1` is what the run left
when it was stopped after 7500 pulses of stream 1, with tracks still open.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import stanag4607

from stream_proc import Result
from stream_proc.cli.export import export
from stream_proc.messages import Reports, Tiles
from stream_proc.output.map_files import list_maps
from stream_proc.output.merge import Share
from stream_proc.runtime.transport.wire import PulsesDecoder, unpack_header
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink
from stream_proc.web.archive import Archive
from tests.formats.support import run
from tests.runtime.support import released_wire

HERE = Path(__file__).parent


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(HERE / "output-folder-1.tar.xz", tmp_path / "out")
    return tmp_path / "out"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_folder_exports_whole(folder):
    detections, tracks = lines(folder / "detections.jsonl"), lines(folder / "tracks.jsonl")
    assert len(detections) > 10 and len(tracks) > 5
    for records, flags in ((detections, []), (tracks, ["--tracks"])):
        run(export, folder, "--format", "csv", "--to", folder / "all.csv", *flags)
        for row, record in zip(csv.DictReader((folder / "all.csv").read_text().splitlines()), records, strict=True):
            shared = row.keys() & record.keys()
            assert len(shared) > 10 and all(row[key] == str(record[key]).replace("None", "") for key in shared)
    for kind in ("geojson", "stanag4607"):
        run(export, folder, "--format", kind, "--to", folder / kind)
    features = json.loads((folder / "geojson").read_text())["features"]
    assert len(features) == len(detections) + len({update["track_id"] for update in tracks})
    assert len(stanag4607.PacketStreamDecoder().feed((folder / "stanag4607").read_bytes())) == len(detections) + 2


def test_the_folder_is_viewed_whole(folder):
    archive = Archive(folder)
    feed = archive.feed({})
    assert (feed["detections"], feed["tracks"]) == (lines(folder / "detections.jsonl"), lines(folder / "tracks.jsonl"))
    maps = [archive.mosaic(str(name)) for name in list_maps(folder / "images")]
    assert len(maps) > 3 and all(mosaic.blocks for mosaic in maps)


def test_the_folder_opens_whole_in_python(folder, caplog):
    result, last = Result.open(folder), Result.open(folder, stream=1)
    assert list(result.detections.id) == [each["id"] for each in lines(folder / "detections.jsonl")]
    assert len(result.tracks) == len(lines(folder / "tracks.jsonl")) and "2 streams" in repr(result)
    assert set(last.detections.stream) == {1} and 0 < last.sweep_map(0).count() <= result.map.count()
    assert result.rejected.empty and "log_rejected" in caplog.text and "stream 1 is unfinished" in caplog.text


def test_a_sink_goes_on_with_the_folders_unfinished_stream(folder):
    before = {path: path.read_bytes() for path in [*folder.glob("*.jsonl"), *folder.glob("images/*")]}
    summary, tracks = json.loads((folder / "summary.json").read_text()), lines(folder / "tracks.jsonl")
    settings = Settings.model_validate(summary["settings"])
    with Sink(folder, settings, live=True) as sink:
        for batch in (Reports(7500), Tiles(7500)):
            sink.add(batch, Share(0, 7500, closes=True))
    assert all(path.read_bytes().startswith(content) for path, content in before.items())
    ended = {update["track_id"] for update in lines(folder / "tracks.jsonl") if update["status"] == "ended"}
    assert ended == {update["track_id"] for update in tracks}
    after = json.loads((folder / "summary.json").read_text())
    assert [stream["ended"] for stream in summary["streams"] + after["streams"]] == [True, False, True, True]
    assert all(after[total] == summary[total] for total in ("pulses_in", "pulses_lost", "detections"))


def test_the_messages_decode_to_what_was_sent():
    decoder, values = PulsesDecoder(), []
    for kind, header, *frames in released_wire()["sent"]:
        if frames:
            fields, buffers = unpack_header(header), [np.frombuffer(frame, np.uint8) for frame in frames]
            message = decoder.decode(kind, fields, buffers)
            assert message.radar.model_dump(mode="json") == fields["radar"]
            assert message.pulses.navigation.table.tobytes() == frames[0]
            samples = message.pulses.samples
            values += samples.view(samples.real.dtype).ravel().tolist()
    assert values == (np.arange(40 * 128 * 2) % 251 - 125).tolist()


def test_modules_that_have_moved_import_by_their_old_names():
    from stream_proc.radar.hyperbola import Leg
    from stream_proc.radar.hypotheses import Steps

    from stream_proc.dsp.long_aperture import hyperbola, hypotheses

    assert (Leg, Steps) == (hyperbola.Leg, hypotheses.Steps)
