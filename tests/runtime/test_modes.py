"""One flight whose PRF, carrier, range window and scan all change, through the service and from its files."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import zmq

import stream_proc
from sim_radar.front_end import digitised
from sim_radar.scenario import Scenario
from sim_radar.score import score
from sim_radar.simulator import Simulator
from stream_proc import InputError, Mode, Recording, RecordingWriter, Sender
from stream_proc.output.exports.run import Run
from stream_proc.web.archive import Archive
from tests.runtime.support import Service, bare_message, logged, plain_socket
from tests.support import PATIENCE_S

START = datetime.fromisoformat("2026-06-01T10:00:00Z")


class Sortie:
    def __init__(self, folder):
        modes = [
            {"sweeps": 2},
            {"prf_hz": 1900, "carrier_hz": 9.8e9},
            {"prf_hz": 2333, "samples_per_pulse": 600, "reference_range_m": 15450},
            {"scan_rate_deg_s": 9, "sweeps": 2},
        ]
        scenario = Scenario(
            duration_s=7.0,
            start_time=START,
            antenna={"scan_half_width_deg": 6},
            modes=modes,
            targets=[{"radial_mps": mps, "range_m": 15400 - 8 * mps, "snr_db": 30} for mps in (-15, 12, 18)],
            clutter={"cnr_db": 15},
            faults={"askew_deg": 0.8},
        )
        self.simulator, self.folder = Simulator(scenario), folder / "out"
        self.simulated = list(digitised(self.simulator.batches(200), self.simulator))
        self.recording = Recording(self.save(folder / "sortie", self.simulated))
        self.batches = list(self.recording.batches(200))
        stream_proc.process(self.recording, self.folder)
        self.detections, self.tracks = (logged(self.folder / f"{name}.jsonl") for name in ("detections", "tracks"))

    def save(self, prefix, batches):
        with RecordingWriter(prefix, self.simulator.radar, "ci16_le") as writer:
            for pulses in batches:
                writer.write(pulses)
        return writer.path

    def __len__(self):
        return len(self.recording)


@pytest.fixture(scope="module")
def sortie(tmp_path_factory):
    return Sortie(tmp_path_factory.mktemp("sortie"))


def test_a_recording_keeps_each_mode_and_its_times(sortie):
    written = list(dict.fromkeys(pulses.mode for pulses in sortie.simulated))
    assert [(each.first_pulse, each.start_s) for each in sortie.recording.modes] == [
        (each.first_pulse, each.start_s) for each in written
    ]
    for mode, read in zip(written, sortie.recording.modes, strict=True):
        true, found = mode.of(sortie.simulator.radar), read.of(sortie.recording.radar)
        for key in ("prf_hz", "carrier_hz", "samples_per_pulse", "reference_range_m", "scan_rate_deg_s"):
            assert getattr(found, key) == pytest.approx(getattr(true, key), rel=0.01 * key.startswith("scan"))
    for pulses, again in zip(sortie.simulated, sortie.batches, strict=True):
        np.testing.assert_array_equal(again.samples, pulses.samples)
        np.testing.assert_allclose(again.navigation.position_m, pulses.navigation.position_m, atol=1e-6)
    with pytest.raises(InputError, match="the mode changes at pulse 3334"):
        sortie.recording.read()


def test_the_clock_the_tracks_and_the_pointing_go_on(sortie):
    result = score(sortie.detections, sortie.simulator.truth())
    assert len(result.found) >= 20 and not result.missed and not result.false_reports
    assert max(abs(report["bearing_deg"] - true.bearing_deg) for true, report in result.found) < 0.3
    assert {each["track_id"] for each in sortie.tracks} == {1, 2, 3}
    assert sortie.tracks[-1]["time_s"] == pytest.approx(7.0, abs=1e-3)
    assert len({each["blind_speed_mps"] for each in sortie.detections}) == 3
    for each in sortie.detections + sortie.tracks:
        assert (
            abs(datetime.fromisoformat(each["time_utc"]) - START - timedelta(seconds=each["time_s"])).total_seconds()
            < 2e-3
        )


def test_the_page_and_the_exports_know_the_modes(sortie):
    feed = Archive(sortie.folder).feed({"time_s": "1.9"})
    assert feed["durations_s"] == [pytest.approx(7.0, abs=1e-3)] and feed["radar"]["prf_hz"] == 1900
    assert feed["detections"] == [each | {"stream": 0} for each in sortie.detections if each["time_s"] < 1.9]
    assert Run(sortie.folder).timelines[0].modes == sortie.recording.modes


def send(service, sortie, victim=None, at=0):
    stream = len(service.streams())
    with Sender(sortie.recording.radar, service.pulses, live=False) as sender:
        for pulses in sortie.batches:
            sender.send(pulses)
            if pulses.first_pulse < at <= pulses.first_pulse + len(pulses):
                service.wait_for_pulses(stream, at - 200)
                service.stage(victim).kill()
        sender.close(PATIENCE_S)
    service.assert_undisturbed(sortie, service.wait_for_end(stream))
    assert logged(service.folder / "modes.jsonl", stream) == logged(sortie.folder / "modes.jsonl")


@pytest.mark.parametrize(("victim", "change", "late"), [("compress", 2, -200), ("sink", 3, 0), ("mti", 4, 1)])
def test_a_kill_around_a_change_of_mode_changes_no_result(service, sortie, victim, change, late):
    send(service, sortie, victim, sortie.recording.modes[change].first_pulse + late)
    status = service.status()
    assert status["time_utc"] == "2026-06-01T10:00:07.000Z" and status["mode"] == sortie.recording.modes[-1].plain()


def test_replicas_share_the_modes_out(sortie, tmp_path):
    with Service(tmp_path, replicas__count=2, replicas__segment_reaches=3) as service:
        send(service, sortie)


def test_a_bare_sender_changes_its_mode_with_one_key(service, sortie):
    stream, radar = len(service.streams()), sortie.recording.radar
    with plain_socket(zmq.DEALER, service.pulses) as socket:
        for pulses in sortie.batches:
            if pulses.first_pulse == 3334:
                early = pulses.mode.plain() | {"start_s": 0.5}
                socket.send_multipart(bare_message(radar, pulses, "modes", mode=early))
                assert b"count the seconds from the stream's pulse 0" in socket.recv_multipart()[1]
            socket.send_multipart(bare_message(radar, pulses, "modes", mode=pulses.mode.plain(), live=False))
        socket.send_multipart(
            bare_message(radar, replace(pulses.between(0, 0), first_pulse=len(sortie)), "modes", end=True)
        )
        service.assert_undisturbed(sortie, service.wait_for_end(stream))


def test_a_batch_that_forgets_its_mode_is_refused(sortie, tmp_path):
    first, second = (each for each in sortie.simulated if 3334 <= each.first_pulse < 3700)
    with pytest.raises(InputError, match="give every batch its mode"):
        sortie.save(tmp_path / "forgot", [first, replace(second, mode=Mode(first_pulse=0, start_s=0))])


def test_the_recordings_of_one_flight_are_one_run(sortie, tmp_path):
    """The recorder begins a new file within a mode, and later misses a second."""
    spans = (0, 2400), (2400, 9000), (11_500, len(sortie))
    paths = [
        sortie.save(tmp_path / str(start), [each for each in sortie.simulated if start <= each.first_pulse < stop])
        for start, stop in spans
    ]
    found = stream_proc.process(Recording(*paths[::-1]), tmp_path / "out")
    (summary,) = json.loads((tmp_path / "out/summary.json").read_text())["streams"]
    assert summary["pulses_lost"] == 0 and {each["track_id"] for each in logged(tmp_path / "out/tracks.jsonl")} == {
        1,
        2,
        3,
    }
    kept = [each["time_s"] for each in sortie.detections if not 3.8 < each["time_s"] < 4.9]
    assert [each["time_s"] for each in found] == pytest.approx(kept, abs=0.01)
    with pytest.raises(InputError, match=r"before .* ends"):
        Recording(paths[1], sortie.recording.path)
