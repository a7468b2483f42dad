"""`stream-proc demo`: the simulator, the service and the page together."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from stream_proc.cli.listen import Table
from stream_proc.cli.options import Config, Overrides, settings_from
from stream_proc.cli.signals import stop_requested

if TYPE_CHECKING:
    from stream_proc.runtime.supervision.supervisor import Supervisor

_FOLDER = Path("demo-out")
_MARK = ".demo"  # only a folder that a demo made for itself is ever emptied
_IMAGES_MB = 300
_TRAFFIC_INTERVAL_S = 10  # so that the roads have their colours soon
_STOP_S, _WARM_START_S = 8.0, 6.0
_SIMULATOR = sys.executable, "-P", "-m", "sim_radar"
_PRCTL = getattr(ctypes.CDLL(None), "prctl", None) if sys.platform == "linux" else None
_SET_PARENT_DEATH_SIGNAL = 1


def demo(
    scenario: Annotated[str, typer.Argument(help="A bundled scenario's name, or a scenario file.")] = "rush-hour",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Keep results here. Default: {_FOLDER}, emptied each time.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Run the simulator, the service and the page together, in real time, until Ctrl-C."""
    stop = stop_requested()
    from sim_radar.faults import Equipment
    from sim_radar.scenario import load_scenario
    from stream_proc.runtime.supervision.supervisor import Supervisor
    from stream_proc.runtime.telemetry.logs import start_logging
    from stream_proc.settings.detection import Method

    chosen = load_scenario(scenario)  # a mistake in it should not have to wait for the stages
    traffic = chosen.traffic
    defaults = {
        ("mti", "method"): scenario in get_args(Method) and scenario,  # a method's own scenario is there to show it
        ("roads", "file"): traffic and traffic.map,
        ("roads", "drive_on"): traffic and traffic.drive_on,
        ("roads", "interval_s"): _TRAFFIC_INTERVAL_S,
        ("image", "budget_mb"): _IMAGES_MB,
    }
    given = settings_from(config, overrides, out)
    ours = [
        f"{table}.{key}={value}"
        for (table, key), value in defaults.items()
        if value and key not in getattr(given, table).model_fields_set
    ]
    folder = out if "folder" in given.output.model_fields_set else _scratch_folder()
    settings = settings_from(config, [*ours, *(overrides or [])], folder)
    start_logging(settings.log, "demo")
    print("Starting. The first time takes about a minute, to compile the signal processing.", flush=True)
    with Supervisor(settings, radars=[Equipment(chosen).radar]) as service:
        _wait_for(service, scenario, stop)
        status = 0 if stop.is_set() else _show(service, scenario, stop)
    raise typer.Exit(status)


def _wait_for(service: "Supervisor", scenario: str, stop: threading.Event) -> None:
    """A slow start means that the stages are compiling. The simulator then does so beside them, on a few pulses."""
    slow_at, rehearsal = time.monotonic() + _WARM_START_S, None
    with tempfile.TemporaryDirectory() as scratch:
        command = [*_SIMULATOR, "record", "--duration=0.01", f"--out={scratch}/few", "--", scenario]
        try:
            while (service.url is None or (rehearsal and rehearsal.poll() is None)) and not stop.wait(0.05):
                service.check()
                if not rehearsal and time.monotonic() > slow_at:
                    rehearsal = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        finally:
            if rehearsal:
                rehearsal.kill()
                rehearsal.wait()


def _show(service: "Supervisor", scenario: str, stop: threading.Event) -> int:
    from stream_proc.client import Subscriber
    from stream_proc.runtime.transport.keys import http_token

    settings, url = service.settings, service.url
    access, token = settings.access, http_token(settings.access)
    command = [*_SIMULATOR, "serve", "--to", settings.network.pulses, "--page", str(url)]
    keys = {"STREAM_PROC_ACCESS__KEYS": str(access.keys or ""), "STREAM_PROC_ACCESS__CLIENT": access.client}
    table = Table()
    with (
        Subscriber(settings.network.results, keys=access.keys, client=access.client) as subscriber,
        subprocess.Popen(
            [*command, "--", scenario],
            env=os.environ | keys,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_follow_parent,
        ) as simulator,
    ):
        link = f"{url}/?token={token}" if token else url
        try:
            print(f"\n  The live map: {link}\n  Results: {settings.output.folder}\n  Ctrl-C stops it.\n", flush=True)
            while not stop.is_set() and simulator.poll() in (None, 0):
                service.check()
                if received := subscriber.receive(0.2):
                    table.add(received[1])
        finally:
            failed = not stop.is_set() and simulator.poll() not in (None, 0)
            simulator.terminate()
            try:
                simulator.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                simulator.kill()
    return int(failed)


def _follow_parent() -> None:
    """On Linux, have the kernel end the simulator if the demo is killed."""
    if _PRCTL:
        _PRCTL(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))


def _scratch_folder() -> Path:
    from stream_proc.output.folder import OutputFolder

    ours = not _FOLDER.exists() or (_FOLDER / _MARK).exists()
    with OutputFolder(_FOLDER).lock():  # not from under a demo that is running
        if ours:
            shutil.rmtree(_FOLDER)
            _FOLDER.mkdir()
            (_FOLDER / _MARK).touch()
    return _FOLDER
