"""The service in good health, from outside."""

import json
import re
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from stream_proc.client import Sender
from stream_proc.errors import InputError
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses
from stream_proc.runtime.transport.control import STAGES
from tests.runtime.support import COMMAND, DOCS, bare_message, logged, plain_socket, stages_of, without_stream
from tests.support import PATIENCE_S, wait_for


def documented_keys(heading):
    section = (DOCS / "protocol.md").read_text().split(f"### `{heading}`")[1].split("\n#")[0]
    return {key for cell in re.findall(r"^\| (.*?) \|", section, re.MULTILINE) for key in re.findall(r"`(\w+)`", cell)}


def test_six_processes_give_the_results_of_a_plain_loop(service, flight):
    assert sorted(stages_of(service.process)) == sorted(STAGES)
    with service.subscription("detection", "track", "tile") as until_end_of:
        record = service.send(flight)
        heard = until_end_of(record["stream"])
    service.assert_undisturbed(flight, record)

    def messages(wanted):
        return [without_stream(message) for topic, message in heard if topic == wanted]

    assert messages("detection") == flight.detections
    assert messages("track") == flight.tracks
    tiles = [tile for _, _, batch in flight.results for tile in batch.tiles]
    published = np.concatenate([tile["power"].ravel() for tile in messages("tile")])
    np.testing.assert_array_equal(published, np.concatenate([tile.power.ravel() for tile in tiles]))
    first = messages("tile")[0]
    assert (first["west_m"], first["north_m"]) == (tiles[0].column * first["pixel_m"], -tiles[0].row * first["pixel_m"])
    optional = {"velocity_mps", "rcs_dbsm", "alias_sigma_mps", "time_utc", "road"}
    for topic, differences in {"detection": optional, "tile": {"power"}, "status": set()}.items():
        assert set(next(message for each, message in heard if each == topic)) ^ documented_keys(topic) == differences


def test_the_metrics_are_those_of_the_manual(service, flight):
    before = {stage: service.metric("pulses_total", stage=stage) for stage in STAGES}
    service.send(flight)
    for stage in STAGES:
        wait_for(lambda stage=stage: service.metric("pulses_total", stage=stage) >= before[stage] + len(flight), stage)
    wait_for(lambda: service.metric("detections_total") == sum(each["detections"] for each in service.streams()))
    assert service.metric("detection_latency_seconds_count", since="crossing") >= len(flight.detections)
    assert service.metric("shared_memory") == (2 if sys.platform == "linux" else 0)

    served = {}
    for family in text_string_to_metric_families(service.get("/metrics")):
        labels = {label for sample in family.samples for label in sample.labels} - {"le"}
        served[family.name + "_total" * (family.type == "counter")] = labels
    rows = re.findall(r"^\| `(stream_proc_\w+)` \|(.*?)\|", (DOCS / "monitoring.md").read_text(), re.MULTILINE)
    assert {name: set(re.findall(r"\w+", labels)) for name, labels in rows} == served


def test_the_manuals_publisher_and_subscriber_work(service, tmp_path):
    for code in re.findall(r"```python\n(# \w+\.py .*?)```", (DOCS / "protocol.md").read_text(), re.DOTALL):
        assert set(re.findall(r"^(?:import|from) (\w+)", code, re.MULTILINE)) <= {
            "sys",
            "uuid",
            "msgpack",
            "numpy",
            "zmq",
        }
        (tmp_path / code.split()[1]).write_text(code)
    command = [sys.executable, tmp_path / "subscriber.py", service.results]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        try:
            assert subscriber.stdout.readline().startswith("status")
            stream = len(service.streams())
            subprocess.run([sys.executable, tmp_path / "publisher.py", service.pulses], check=True, timeout=PATIENCE_S)
            assert service.wait_for_end(stream)["detections"] == 1
            lines = {}
            while not {"tile", "detection"} <= lines.keys():
                line = subscriber.stdout.readline()
                lines[line.split()[0]] = line
        finally:
            subscriber.kill()
    range_m, speed_mps = map(float, re.findall(r"[\d.]+", lines["detection"]))
    assert range_m == pytest.approx(np.hypot(15306, 3000), abs=2)
    assert speed_mps == pytest.approx(12 * 15306 / range_m, abs=0.5)


def test_listen_prints_json_lines_into_a_pipe(service, flight):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "listen"], env=service.environment, **pipes) as listener:
        try:
            wait_for(lambda: listener.stderr.readline().startswith("Listening"))
            service.send(flight)
            printed = [json.loads(listener.stdout.readline()) for _ in flight.detections]
        finally:
            listener.kill()
    assert [without_stream(detection) for detection in printed] == flight.detections


def test_a_subscriber_that_never_reads_holds_up_nobody(service, flight):
    with plain_socket(zmq.SUB, service.results, rcvhwm=1, rcvbuf=1024) as stuck:
        stuck.subscribe("")
        assert stuck.recv_multipart()
        service.assert_undisturbed(flight, service.send(flight))


def test_bad_messages_are_refused_and_the_stream_goes_on(service, flight):
    stream, processes, radar = len(service.streams()), stages_of(service.process), flight.radar
    before = service.metric("messages_refused_total")
    batches = flight.batches()
    good = bare_message(radar, batches[50], "hostile")
    bad = [
        ("malformed", [b"pulses"]),
        ("malformed", [b"pulses", b"\xc1"]),
        ("malformed", [b"samples", *good[1:]]),
        ("malformed", [*good[:3], good[3][:-1]]),
        ("malformed", bare_message(radar, batches[50], "hostile", first_pulse=1 << 40)),
        ("malformed", bare_message(radar.model_copy(update={"samples_per_pulse": 1 << 30}), batches[50], "other")),
        ("oversized", [*good[:3], bytes(65 << 20)]),
        ("repeated", bare_message(radar, batches[3], "hostile")),
    ]
    with plain_socket(zmq.DEALER, service.pulses) as sender:
        for pulses in batches[:50]:
            sender.send_multipart(bare_message(radar, pulses, "hostile"))
        for cause, frames in bad:
            sender.send_multipart(frames)
            kind, answer = sender.recv_multipart()
            assert (kind, msgpack.unpackb(answer)["cause"]) == (b"refused", cause)
        for pulses in batches[50:]:
            sender.send_multipart(bare_message(radar, pulses, "hostile", end=pulses is batches[-1]))
        service.assert_undisturbed(flight, service.wait_for_end(stream))
    wait_for(lambda: service.metric("messages_refused_total") == before + len(bad))
    assert stages_of(service.process) == processes


def test_gaps_are_counted_and_published_and_cause_no_false_reports(service, flight):
    table, samples = flight.pulses.navigation.table.copy(), flight.pulses.samples.astype("f4").view("c8")[..., 0]
    table[:, 5:] = np.nan
    table[1000:1020, 0] = np.nan  # short enough to bridge
    table[7000:7500, 3] = np.nan  # bridged for 250 pulses, then a gap
    samples[2000, 17] = np.nan
    spoilt = Pulses(0, samples, Navigation(table))
    stream, before = len(service.streams()), [service.metric(f"{kind}_pulses_total") for kind in ("bridged", "blanked")]
    with service.subscription() as until_end_of:
        with Sender(flight.radar, service.pulses, live=False) as sender:
            sender.send(spoilt.between(0, 4000))
            sender.send(spoilt.between(4300, len(flight)))
        status = until_end_of(stream)[-1][1]

    gaps = [(4000, 300, "missing"), (7250, 250, "navigation")]
    assert [tuple(gap.values()) for gap in status["gaps"]] == gaps
    record = service.wait_for_end(stream)
    assert (record["pulses_in"], record["pulses_lost"], record["pulses_processed"]) == (10000, 550, 9450)
    wait_for(lambda: service.metric("bridged_pulses_total") == before[0] + 270)
    assert service.metric("blanked_pulses_total") == before[1] + 1
    found = logged(service.folder / "detections.jsonl", stream)
    assert len(found) > len(flight.detections) / 2
    for detection in found:
        assert not any(first <= detection["pulse"] < first + pulses for first, pulses, _ in gaps)
        assert any(
            abs(detection["range_m"] - true["range_m"]) < 5 and abs(detection["time_s"] - true["time_s"]) < 0.1
            for true in flight.detections
        )


def test_a_front_end_that_restarts_or_changes_its_radar_starts_a_new_stream(service, flight):
    stream, other = len(service.streams()), flight.radar.model_copy(update={"beamwidth_deg": 3.1})
    with plain_socket(zmq.DEALER, service.pulses) as bare:
        for radar in (other, flight.radar):  # under one name, and neither says that it has ended
            for pulses in flight.batches(0, 2000):
                bare.send_multipart(bare_message(radar, pulses, "fickle"))
        service.wait_for_pulses(stream + 1, 2000)
    with Sender(flight.radar, service.pulses) as killed:
        killed.send(flight.pulses.between(0, 3000))
        service.wait_for_pulses(stream + 2, 3000)
        killed.abort()
    service.assert_undisturbed(flight, service.send(flight))
    earlier = [
        (each["radar"]["beamwidth_deg"], each["pulses_in"], each["ended"]) for each in service.streams()[stream:]
    ]
    assert earlier[:3] == [(3.1, 2000, True), (3.0, 2000, True), (3.0, 3000, True)]


def test_a_second_front_end_waits_its_turn(service, flight):
    with Sender(flight.radar, service.pulses) as second:
        refused = service.metric("messages_refused_total", cause="unwanted")

        def barge_in():
            second.send(flight.pulses.between(0, 1000))
            wait_for(lambda: service.metric("messages_refused_total", cause="unwanted") > refused)

        record = service.send(flight, barge_in)
    service.assert_undisturbed(flight, record)
    assert service.wait_for_end(record["stream"] + 1)["pulses_processed"] == 1000


def test_a_sender_says_what_is_wrong_with_its_pulses(service, flight):
    pulses = flight.pulses.between(100, 200)
    with Sender(flight.radar, service.pulses) as sender:
        with pytest.raises(InputError, match=r"must be complex \[pulse, 512, 1\]"):
            sender.send(Pulses(0, np.zeros((100, 512), np.complex64), pulses.navigation))
        with pytest.raises(InputError, match="100 pulses need as many rows"):
            sender.send(Pulses(0, pulses.samples, pulses.navigation[:5]))
        sender.send(pulses)
        with pytest.raises(InputError, match="out of order"):
            sender.send(pulses)
