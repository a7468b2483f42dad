"""Commands that write recordings, and the list of scenarios."""

import math
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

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
from stream_proc.errors import InputError

TRUTH = ".truth.jsonl"
_ENDLESS_RECORDING_S = 8.0

Prefix = Annotated[str, typer.Option("--out", metavar="PREFIX", help="The recording's name, without an ending.")]


def record(
    out: Prefix,
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Duration = None,
    seed: Seed = None,
    datatype: Annotated[str, typer.Option(metavar="TYPE", help="A complex SigMF type, such as ci16_le.")] = "cf32_le",
    force: Force = False,
) -> None:
    """Simulate a scenario into a recording, with its truth. A scenario without end is cut at 8 seconds."""
    import numpy as np
    from rich.console import Console
    from rich.progress import track

    from sim_radar.front_end import LEAST_NOISE_COUNTS, amplified, with_truth
    from stream_proc.formats.recording import RecordingWriter
    from stream_proc.formats.sigmf.data import component_type

    chosen = chosen_scenario(scenario, duration, seed)
    if not math.isfinite(chosen.duration_s):
        if duration is not None:
            raise InputError("--duration: a recording must end; give a number of seconds")
        chosen = chosen.model_copy(update={"duration_s": _ENDLESS_RECORDING_S})
    prefix, kind = _claim(out, force), component_type(datatype, "--datatype")
    simulator = simulator_of(chosen)
    gain = np.float32(1 if kind.kind == "f" else (2 ** (8 * kind.itemsize - 1) - 1) / simulator.full_scale)
    if kind.kind != "f" and gain < LEAST_NOISE_COUNTS and chosen.radar.noise:
        raise InputError(f"--datatype: {datatype} cannot hold both the noise and the strongest echo; take a wider type")
    simulator.pulses(0, 1)  # whatever is wrong with the scenario shows before any file is touched

    stop, console, pulses, length_s = Stop(), Console(stderr=True), 0, 0.0
    total = math.ceil(simulator.pulse_count / simulator.block_pulses)
    with (
        RecordingWriter(prefix, amplified(simulator.radar, float(gain)), datatype) as writer,
        Path(prefix + TRUTH).open("w") as truth,
        closing(with_truth(stop.between(simulator.batches()), simulator, truth)) as batches,
    ):
        for batch in track(
            batches, "Simulating", total, console=console, transient=True, disable=not console.is_terminal
        ):
            writer.write(replace(batch, samples=batch.samples * gain))
            pulses += len(batch)
            length_s = batch.mode.time_s(pulses, simulator.radar)
    print(f"{writer.path}: {pulses} pulses, {length_s:g} s; the truth is in {prefix}{TRUTH}")
    if stop.asked:
        raise typer.Exit(130)


def gotcha(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Neighbouring data_3dsar_*.mat files.")],
    out: Prefix,
    force: Force = False,
) -> None:
    """Convert files of the AFRL Gotcha Volumetric SAR data set."""
    from sim_radar.gotcha import read_gotcha
    from stream_proc.formats.recording import RecordingWriter

    prefix = _claim(out, force)
    radar, pulses = read_gotcha(files)
    with RecordingWriter(prefix, radar) as writer:
        writer.write(pulses)
    Path(prefix + TRUTH).unlink(missing_ok=True)  # that of a simulation which this one replaced
    print(f"{writer.path}: {len(pulses)} pulses; the PRF, pulse width, beamwidth and origin are nominal")


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one's TOML, or a map that one names.")] = None,
) -> None:
    """List the bundled scenarios."""
    from sim_radar.scenario import BUNDLED, bundled_scenarios, load_scenario

    names = bundled_scenarios()
    if name is None:
        for each in names:
            print(f"{each:{max(map(len, names))}}  {load_scenario(each).description}")
    elif name in names:
        print((BUNDLED / f"{name}.toml").read_text(encoding="utf-8"), end="")
    elif name in (path.name for path in BUNDLED.glob("*.osm")):
        print((BUNDLED / name).read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"{name}: no such bundled scenario; choose one of {', '.join(names)}")


def _claim(out: str, force: bool) -> str:
    """The prefix of a recording that may be written."""
    from stream_proc.formats.sigmf.files import DATA, META, prefix_of

    prefix = prefix_of(out)
    if not prefix or prefix.endswith("/"):
        raise InputError(f"--out: {out!r} names no file; give a prefix such as recordings/first")
    keep_existing((Path(prefix + ending) for ending in (META, DATA, ".nav.csv", TRUTH)), force)
    return prefix
