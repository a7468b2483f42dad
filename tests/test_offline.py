"""In-process and Dask runs against the streaming one."""

import os
import socket
import subprocess
import sys

import pytest

import stream_proc
from tests.runtime.support import maps_of
from tests.stages.support import simulator

SETTINGS = stream_proc.Settings(image={"pixel_m": 10})


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    movers = {"count": 8, "snr_db": [30], "radial_mps": [9, 12]}
    radar, modes = {"samples_per_pulse": 384, "pulse_width_s": 1e-6}, [{"sweeps": 8}, {"prf_hz": 2000, "sweeps": 3}]
    keys = {"clutter": {"cnr_db": 10}, "faults": {"askew_deg": 0.7}, "modes": modes}  # each task needs the pointing
    sim = simulator(radar=radar, populations=[movers], duration_s=18, **keys)
    with stream_proc.RecordingWriter(tmp_path_factory.mktemp("archive") / "flight", sim.radar) as writer:
        for pulses in sim.batches():
            writer.write(pulses)
    return writer.path


def command(recording, out, *more):
    words = ["process", recording, "--out", out, "--set", "image.pixel_m=10", *more]
    return subprocess.run([sys.executable, "-m", "stream_proc", *words], capture_output=True, text=True)


@pytest.fixture(scope="module")
def streamed(recording):
    assert command(recording, recording.parent / "out").returncode == 0
    return recording.parent / "out"


def assert_same_results(out, streamed):
    for log in ("detections.jsonl", "tracks.jsonl"):
        assert (streamed / log).read_text().count("\n") > 50
        assert (out / log).read_text() == (streamed / log).read_text()
    assert len(maps_of(streamed)) == 18 + 1  # the sweeps and their mosaic
    assert maps_of(out) == maps_of(streamed)


def test_one_process_gives_what_six_do(recording, streamed, tmp_path):
    detections = stream_proc.process(recording, tmp_path, SETTINGS)
    assert_same_results(tmp_path, streamed)
    assert len(detections) == (streamed / "detections.jsonl").read_text().count("\n")
    with pytest.raises(stream_proc.InputError, match="already holds results"):
        stream_proc.process(recording, tmp_path)


def test_analyse_gives_what_six_processes_do(recording, streamed):
    result, stored = (
        stream_proc.analyse(stream_proc.Recording(recording), settings=SETTINGS),
        stream_proc.Result.open(streamed),
    )
    assert all(result.logs[name] == stored.logs[name] != [] for name in ("detections", "tracks"))
    assert result.map.identical(stored.map) and result.repairs == stored.repairs


def test_the_command_with_local_workers(recording, streamed, tmp_path):
    result = command(recording, tmp_path, "--scheduler", "local")
    assert result.returncode == 0
    assert all("warning:" in line for line in result.stderr.splitlines())  # Dask grumbles on a busy machine
    assert_same_results(tmp_path, streamed)


def test_a_cluster_gives_the_same_when_a_worker_is_killed(recording, streamed, tmp_path):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=0, dashboard_address=None, host="127.0.0.1") as cluster, Client(cluster) as client:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        words += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = {each.pid: each for each in (subprocess.Popen(words, stderr=subprocess.DEVNULL) for _ in range(2))}
        killed = []

        def kill_a_worker_that_holds_a_task(_):
            if not killed:
                holding = {
                    address for address, keys in (*client.processing().items(), *client.has_what().items()) if keys
                }
                killed.append(pids[min(holding)])
                workers[killed[0]].kill()

        try:
            client.wait_for_workers(2)
            pids = client.run(os.getpid)
            address = cluster.scheduler_address
            stream_proc.process(
                recording, tmp_path, SETTINGS, scheduler=address, progress=kill_a_worker_that_holds_a_task
            )
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert killed
    assert_same_results(tmp_path, streamed)


def test_a_cluster_reads_a_recording_made_of_links_and_says_when_it_has_no_workers(tmp_path, monkeypatch, caplog):
    from distributed import LocalCluster

    sim = simulator(
        radar={"samples_per_pulse": 384, "pulse_width_s": 1e-6}, targets=[{"time_s": 0.5, "radial_mps": 12}]
    )
    with stream_proc.RecordingWriter(tmp_path / "flight", sim.radar) as writer:
        writer.write(sim.pulses(0, 2500))
    (tmp_path / "cache").mkdir()
    for number, path in enumerate(sorted(tmp_path.glob("flight.*"))):  # as DVC keeps them
        path.symlink_to(path.rename(tmp_path / "cache" / str(number)))
    monkeypatch.setattr("stream_proc.offline.cluster._LOOK_EVERY_S", 0.05)
    monkeypatch.setattr("stream_proc.offline.cluster._WORKERS_S", 0.2)
    local = {"dashboard_address": None, "host": "127.0.0.1", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        with pytest.raises(stream_proc.InputError, match="has no workers; start some"):
            stream_proc.process(writer.path, tmp_path / "idle", SETTINGS, scheduler=cluster.scheduler_address)
        assert "has no workers; waiting" in caplog.text
        cluster.scale(1)
        cluster.wait_for_workers(1)
        assert (
            len(stream_proc.process(writer.path, tmp_path / "out", SETTINGS, scheduler=cluster.scheduler_address)) == 1
        )


def test_a_scheduler_that_is_not_there_gets_one_line(recording, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_proc.offline.cluster._CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(stream_proc.InputError, match="no Dask scheduler answers"):
            stream_proc.process(recording, tmp_path, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_every_public_name_can_be_imported():
    assert [getattr(stream_proc, name).__name__ for name in stream_proc.__all__] == stream_proc.__all__
