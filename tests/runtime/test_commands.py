"""`process`, `run`, `stage` and `demo`, each started afresh."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from stream_proc.client import Sender, Subscriber
from stream_proc.errors import InputError
from stream_proc.runtime.transport.control import REPLICATED, members
from stream_proc.runtime.transport.keys import make_keys
from tests.runtime.support import COMMAND, Cable, Endpoints, Service, is_gone, logged, maps_of, stages_of, stream_proc
from tests.support import PATIENCE_S, free_ports, wait_for


def assert_one_line(finished, text):
    assert finished.returncode == 1
    assert len(finished.stderr.splitlines()) == 1 and text in finished.stderr, finished.stderr


def test_process_refuses_what_does_not_fit_and_never_overwrites(flight, tmp_path):
    assert_one_line(stream_proc("process", flight.path, "--out", tmp_path, "--set", "mti.method=stap"), "stap")
    assert_one_line(stream_proc("process", flight.path, "--set", "walk.enabeld=no"), "walk.enabled")

    assert stream_proc("process", flight.path, "--out", tmp_path).returncode == 0
    assert_one_line(stream_proc("process", flight.path, "--out", tmp_path), "already holds results")
    assert logged(tmp_path / "detections.jsonl") == flight.detections
    assert logged(tmp_path / "tracks.jsonl") == flight.tracks
    assert maps_of(tmp_path) == maps_of(flight.folder)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[f"pulses_{kind}"] for kind in ("in", "processed", "lost")] == [len(flight), len(flight), 0]
    assert (summary["format_version"], summary["settings"]["mti"]["method"]) == (1, "auto")


def test_run_names_a_taken_port_and_leaves_no_process(tmp_path):
    endpoints = Endpoints(tmp_path)
    with socket.create_server(("127.0.0.1", int(endpoints.pulses.rpartition(":")[2]))):
        assert_one_line(
            stream_proc("run", env=endpoints.environment), "set network.pulses"
        )  # its children hold the pipe


def test_run_drains_when_stopped_and_goes_on_when_started_again(flight, tmp_path):
    service = Service(tmp_path)
    with Sender(flight.radar, service.pulses, live=False) as sender:
        sender.send(flight.pulses.between(0, 5000))  # before there is a service
        with service:
            service.wait_for_pulses(0, 5000)
            assert service.stop() == 0
        drained = logged(service.folder / "detections.jsonl")
        assert drained[-1]["pulse"] > 4500 and not service.streams()[0]["ended"]
        assert "5000 pulses, 0 of them lost. Stream 0 is unfinished" in service.log.read_text().splitlines()[-1]

        with service:
            sender.send(flight.pulses.between(5000, len(flight)))
            sender.close(PATIENCE_S)
            assert service.metric("restarts_total") == 0
            stages = stages_of(service.process).values()
            private = Path(service.stage("sink").environ()["STREAM_PROC_SUPERVISOR"])
            segments = {part.path for stage in stages for part in stage.memory_maps() if "/shm/" in part.path}
            service.process.kill()
            wait_for(lambda: all(map(is_gone, stages)), "the orphans to stop")
    later = [each for each in flight.detections if each["pulse"] >= 5000]
    assert logged(service.folder / "detections.jsonl") == drained + later
    assert segments and not any(Path(path.removesuffix(" (deleted)")).exists() for path in segments)
    assert not private.exists()


@contextlib.contextmanager
def stages_on_their_own(endpoints, lanes, log):
    """As containers run them: last first, set up by the environment alone, with nobody to restart them."""
    processes = {}
    try:
        for stage, lane in reversed(members(lanes)):
            environment = endpoints.environment | {"STREAM_PROC_REPLICAS__LANE": str(lane)}
            processes[stage, lane] = subprocess.Popen([*COMMAND, "stage", stage], env=environment, stderr=log)
        wait_for(lambda: endpoints.get("/readyz"), "readiness")
        yield processes
    finally:
        for process in processes.values():
            process.terminate()
        for process in processes.values():
            process.wait(PATIENCE_S)


def test_encrypted_replicas_equal_one_lane_even_when_one_dies(flight, tmp_path):
    keys = tmp_path / "keys"
    assert stream_proc("keys", keys, "--client", "radar").returncode == 0
    addresses = {f"network__{stage}": f"ipc://{tmp_path}/{stage}{{lane}}" for stage in REPLICATED}
    endpoints = Endpoints(
        tmp_path,
        **addresses,
        network__sink=f"tcp://localhost:{free_ports(1)[0]}",
        network__shared_memory=False,
        access__keys=keys,
        replicas__count=2,
        replicas__segment_reaches=3,
        faults__health_folder=tmp_path,
    )
    client = {"keys": keys, "client": "radar"}
    assert_one_line(stream_proc("health", "mti", env=endpoints.environment), "mti has not started")
    with (tmp_path / "log").open("w") as log, stages_on_their_own(endpoints, 2, log) as processes:
        assert stream_proc("health", "mti", "--lane", 1, env=endpoints.environment).returncode == 0
        assert endpoints.get("/metrics") is None
        endpoints.token = (keys / "token").read_text()

        stranger = tmp_path / "stranger"
        make_keys(stranger, ["client"])
        (stranger / "service.key").write_bytes((keys / "service.key").read_bytes())
        with (
            Sender(flight.radar, endpoints.pulses, keys=stranger) as unlisted,
            Sender(flight.radar, endpoints.pulses) as keyless,
            Sender(flight.radar, endpoints.pulses, **client) as listed,
            Subscriber(endpoints.results, ["detection", "status"], keys=stranger) as unlisted_ear,
            Subscriber(endpoints.results, ["detection", "status"]) as keyless_ear,
            endpoints.subscription("detection", **client) as until_end_of,
            Cable(endpoints.pulses) as cable,
        ):
            endpoints.assert_undisturbed(flight, endpoints.send(flight, address=cable.address, **client))
            assert sum(topic == "detection" for topic, _ in until_end_of(0)) == len(flight.detections)
            assert len(cable.carried) > flight.pulses.samples.nbytes and b"carrier_hz" not in cable.carried
            assert listed.wait_until_ready(PATIENCE_S)
            assert not (unlisted.wait_until_ready(0) or keyless.wait_until_ready(0))
            assert unlisted_ear.receive(0) is keyless_ear.receive(0) is None
        wait_for(lambda: all(endpoints.metric("pulses_total", stage="mti", lane=n) > 0 for n in "01"), "both lanes")
        assert endpoints.metric("shared_memory") == 0

        endpoints.assert_undisturbed(flight, endpoints.send(flight, processes["mti", 1].kill, **client))
        wait_for(lambda: endpoints.metric("stage_up", stage="mti") == 1)
        assert endpoints.get("/readyz") is None
    assert [process.returncode for process in processes.values()].count(0) == len(processes) - 1
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert any(line["stage"] == "sink" and line["message"].startswith("Ready") for line in lines)


def test_listening_beyond_loopback_takes_keys_or_a_setting(tmp_path):
    environment = Endpoints(tmp_path, network__bind_host="0.0.0.0", faults__health_folder=tmp_path).environment
    assert_one_line(stream_proc("stage", "compress", env=environment), "access.allow_insecure")


def test_a_stage_that_hangs_ends_itself(tmp_path):
    stuck = f"""
from stream_proc.runtime.supervision.watchdog import Watchdog
from stream_proc.settings import Settings
Watchdog(Settings(faults={{"hang_s": 1, "health_folder": "{tmp_path}"}}), "mti", 0, None).beat()
sum(range(10**15))  # never lets go of the interpreter
"""
    ended = subprocess.run([sys.executable, "-c", stuck], capture_output=True, text=True, timeout=PATIENCE_S)
    assert ended.returncode == 1 and "line 5" in ended.stderr
    assert_one_line(stream_proc("health", "mti", "--set", f"faults.health_folder={tmp_path}"), "overdue")


def test_a_sender_gives_up_on_a_silent_address(flight):
    with (
        pytest.raises(InputError, match="no answer from"),
        Sender(flight.radar, f"tcp://127.0.0.1:{free_ports(1)[0]}") as sender,
    ):
        sender.send(flight.pulses.between(0, 10))
        sender.close(0.1)


def test_the_demo_shows_its_link_detections_and_traffic(tmp_path, flight):
    tak = socket.socket(type=socket.SOCK_DGRAM)
    tak.bind(("127.0.0.1", 0))
    tak.settimeout(PATIENCE_S)
    address = f"udp://127.0.0.1:{tak.getsockname()[1]}"
    with tak, Service(tmp_path, ["demo"], network__cot=address, roads__interval_s=2) as demo:
        wait_for(lambda: "SNR dB" in demo.log.read_text() and list(demo.folder.glob("images/*.png")), "results")
        wait_for(lambda: "LineString" in demo.get("/api/traffic.geojson"), "traffic", every_s=0.2)
        assert b'type="a-u-G"' in tak.recv(2000)
        children = psutil.Process(demo.process.pid).children()
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(PATIENCE_S) == 0
    assert f"http://127.0.0.1:{demo.http_port}" in demo.log.read_text()
    assert len(children) == 7 and all(map(is_gone, children))
    assert demo.streams()[0]["detections"] > 0
