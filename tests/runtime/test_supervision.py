"""The heartbeat, and what the sink makes of the stages' reports."""

import faulthandler
import json
import signal
import time

import pytest

import stream_proc.stages.mti  # noqa: F401 (before its detectors are patched)
from stream_proc import detection
from stream_proc.runtime.supervision import watchdog
from stream_proc.runtime.supervision.coordinator import Coordinator
from stream_proc.runtime.supervision.launch import Launch
from stream_proc.runtime.supervision.watchdog import Watchdog, health_file, overdue_s
from stream_proc.runtime.telemetry.metrics import render
from stream_proc.runtime.telemetry.monitor import Readings, Snapshot
from stream_proc.runtime.transport.control import Status
from stream_proc.runtime.worker.loop import _load_stage
from stream_proc.settings import Settings


@pytest.mark.parametrize("step_s", [-1e9, 1e9])
def test_a_step_of_the_wall_clock_makes_no_stage_overdue(tmp_path, monkeypatch, step_s):
    for module, name in ((faulthandler, "enable"), (signal, "signal")):
        monkeypatch.setattr(module, name, lambda *_, **__: None)  # these would take over the tests' own process
    monkeypatch.setattr(signal, "set_wakeup_fd", lambda *_, **__: None)
    monkeypatch.setattr(watchdog, "_kill_timer", lambda: lambda _: None)
    settings = Settings(faults={"health_folder": tmp_path, "hang_s": 100})
    Watchdog(settings, "mti", 0, None).beat()
    stepped = time.time() + step_s
    monkeypatch.setattr(time, "time", lambda: stepped)
    assert overdue_s(health_file(settings, "mti", 0)) == pytest.approx(-100, abs=30)


def test_summed_counters_never_fall_when_a_lane_or_the_sink_restarts():
    settings = Settings(replicas={"count": 2})

    def total_after(coordinator, lane, incarnation, rejected):
        coordinator.hear(Status(stage="locate", lane=lane, incarnation=incarnation, counts={"rejected_slow": rejected}))
        page = render(Snapshot.take(coordinator, Readings())).decode()
        return float(page.partition('stream_proc_candidates_rejected_total{reason="slow"}')[2].split()[0])

    first = Coordinator(settings, {})
    assert [total_after(first, *report) for report in [(0, "a", 5), (1, "b", 7), (1, "c", 1)]] == [5, 12, 13]
    second = Coordinator(settings, json.loads(json.dumps(first.memory())))
    assert [total_after(second, *report) for report in [(0, "a", 6), (1, "c", 2)]] == [14, 15]


@pytest.mark.parametrize("method", ["ati", "wideband", "two-look"])
def test_the_chosen_detector_is_compiled_before_mti_first_reports(monkeypatch, method):
    loaded = []
    monkeypatch.setattr(detection, "detector", loaded.append)
    _load_stage("mti", Launch(settings=Settings(mti={"method": method})))
    assert loaded == [method]
