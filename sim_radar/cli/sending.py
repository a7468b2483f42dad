"""Commands that play the radar's part towards a running pipeline."""

import itertools
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sim_radar.cli.options import (
    DEFAULT_SCENARIO,
    Duration,
    Force,
    ScenarioName,
    Seed,
    Stop,
    chosen_scenario,
    keep_existing,
    simulator_of,
)
from stream_proc.cli.options import Config, Overrides
from stream_proc.errors import InputError

if TYPE_CHECKING:
    from stream_proc.radar.header import Radar
    from stream_proc.radar.pulses import Pulses
    from stream_proc.settings import Settings

_FAREWELL_S = 5.0  # how long a sender that was told to stop waits for a silent pipeline

To = Annotated[str | None, typer.Option(metavar="ADDRESS", help="The pipeline's input, in place of network.pulses.")]
Speed = Annotated[float, typer.Option(metavar="TIMES", help="Against real time; inf is as fast as the pipeline goes.")]


def serve(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    to: To = None,
    page: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The page to show the truth on, in place of network.http_host and http_port."),
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the truth here, for `score`.")] = None,
    duration: Duration = None,
    seed: Seed = None,
    speed: Speed = 1.0,
    force: Force = False,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Simulate a scenario live. It waits for the pipeline, and SIGTERM or Ctrl-C ends the stream cleanly."""
    with suppress(KeyboardInterrupt), ExitStack() as files:
        stop = Stop()
        from sim_radar import front_end
        from stream_proc.runtime.transport.keys import http_token

        settings = _settings(config, overrides, to, speed)
        url, token = _page_url(page, settings), http_token(settings.access)
        keep_existing([truth] if truth else [], force)
        chosen = chosen_scenario(scenario, duration, seed)
        front_end.tell_page(url, token, [])
        simulator = simulator_of(chosen)
        radar = front_end.amplified(simulator.radar, front_end.digitiser_gain(simulator) or 1)
        size = front_end.batch_pulses(radar.prf_hz, radar.samples_per_pulse * radar.channels)
        batches = front_end.digitised(simulator.batches(size), simulator)
        batches = stop.between(itertools.chain([next(batches)], batches))  # compiles before the clock starts
        batches = front_end.with_page(batches, simulator, url, token)
        if truth:
            file = files.enter_context(truth.open("w"))
            batches = files.enter_context(closing(front_end.with_truth(batches, simulator, file)))
        _send(radar, batches, settings, speed, stop, live=math.isfinite(speed))


def replay(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="A recording, by any of its names.")],
    to: To = None,
    speed: Speed = 1.0,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Send a recording at its own pace, and exit once the pipeline has it all."""
    from stream_proc.formats.recording import Recording

    stop, settings, source = Stop(), _settings(config, overrides, to, speed), Recording(recording)
    for warning in source.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    _send(source.radar, stop.between(source.batches()), settings, speed, stop, live=False)  # waits rather than skips
    if stop.asked:
        raise typer.Exit(130)


def _send(
    radar: "Radar", batches: Iterator["Pulses"], settings: "Settings", speed: float, stop: Stop, live: bool
) -> None:
    from sim_radar.pacing import paced
    from stream_proc.client import Sender

    with Sender.from_settings(radar, settings, live=live) as sender:
        if not sender.wait_until_ready(1.0):
            print(f"waiting for the pipeline at {settings.network.pulses}", file=sys.stderr)
            while not (stop.asked or sender.wait_until_ready(1.0)):
                pass
        for batch in paced(batches, radar, speed):
            sender.send(batch)
        sender.close(_FAREWELL_S if stop.asked else None)


def _settings(config: Path | None, overrides: list[str] | None, to: str | None, speed: float) -> "Settings":
    from stream_proc.formats.keys import validate
    from stream_proc.settings.load import load_settings
    from stream_proc.settings.service import NetworkSettings

    if not speed >= 1e-3:
        raise InputError(f"--speed must be 0.001 or more, or inf (got {speed:g})")
    if to:
        validate({"pulses": to}, NetworkSettings, "--to")
    return load_settings(config, [*(overrides or []), *([f"network.pulses={to}"] if to else [])])


def _page_url(page: str | None, settings: "Settings") -> str:
    host = settings.network.http_host
    url = page or f"http://{f'[{host}]' if ':' in host else host}:{settings.network.http_port}"
    if not (match := re.fullmatch(r"(https?://[\w.:\[\]-]+(?:/[\w.-]+)*)/?(\?.*)?", url)):
        raise InputError(f"--page: {url!r:.80} is not the page's address; give one such as http://127.0.0.1:8080")
    return match[1]
