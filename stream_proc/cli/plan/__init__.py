"""`stream-proc plan`: what a radar can do, before it is flown."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_proc.cli.options import Config, Overrides

if TYPE_CHECKING:
    from sim_radar.scenario import Scenario
    from stream_proc.radar.header import Radar


def plan(
    source: Annotated[
        str, typer.Argument(metavar="[SCENARIO|REC]", help="A scenario's name or file, or a recording.")
    ] = "airport",
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Print a radar's design figures, and warn of a design that cannot work.

    For a scenario that gives its transmitter's power, they include the range at which a car is found.
    """
    from stream_proc.cli.plan import detectors, figures
    from stream_proc.cli.plan.warnings import blind_warnings, doppler_warnings, range_warnings
    from stream_proc.cli.report import mode_cells, print_table, print_warnings, radar_rows
    from stream_proc.context import Context
    from stream_proc.detection import choose, detector
    from stream_proc.settings.load import load_settings

    settings = load_settings(config, overrides)
    radars, scenario, longest_pulses, warnings = _read(source)
    radar = radars[0]
    beams, context = figures.beams_of(radar), Context(radar, settings)
    for each in radars:
        warnings += [*range_warnings(each), *doppler_warnings(figures.beams_of(each), settings)]
    print_table("Radar", radar_rows(radar))
    if len(radars) > 1:
        print_table("Modes; the other tables are of the first", [mode_cells(each) for each in radars])
    if not radar.fixed:
        print_table("Mapping (equations of Li, Xing and Bao, 2006)", figures.mapping_rows(beams, settings))
        print_table("Moving targets, with one channel", figures.mover_rows(beams))
    reasons = detectors.misfits(context, longest_pulses)
    print_table("Detectors (mti.method)", detectors.method_rows(context, reasons))
    if not (radar.fixed or radar.scanning):
        print_table("Steps of the wideband search (Pettersson, 2007)", figures.wideband_rows(radar, settings))

    method = choose(radar) if settings.mti.method == "auto" else settings.mti.method
    if reasons[method]:
        warnings.append(f"mti.method={method} {reasons[method]}")
    elif pulses := detectors.coherent_pulses(chosen := detector(method)(context)):
        print_table(f"Detection by {method}", detectors.window_rows(chosen, pulses))
        warnings += blind_warnings(radars, detectors.slowest_speed_mps(chosen))
        if scenario and scenario.power:
            from stream_proc.cli.plan.detection_range import range_rows

            rows, shortfalls = range_rows(scenario, method, settings)
            print_table("Detection range: found nine times in ten, clear of the clutter", rows)
            warnings += shortfalls
    print_warnings(list(dict.fromkeys(warnings)))


def _read(source: str) -> tuple[list["Radar"], "Scenario | None", int | None, list[str]]:
    """The radar in each mode, the scenario if it is one, and a recording's longest burst and warnings."""
    from sim_radar.scenario import bundled_scenarios, load_scenario
    from stream_proc.formats.recording import Recording
    from stream_proc.formats.sigmf.files import ARCHIVE, META

    recorded = ARCHIVE in Path(source).name or any(Path(source + end).is_file() for end in (META, ARCHIVE))
    if source in bundled_scenarios() or source.endswith(".toml") or not (recorded or _is_binary(Path(source))):
        scenario = load_scenario(source)
        return list(dict.fromkeys(each.header() for each in scenario.timetable() or [scenario])), scenario, None, []
    recording = Recording(source)
    radars = list(dict.fromkeys(mode.of(recording.radar) for mode in recording.modes))
    return radars, None, max(stop - start for start, stop in recording.bursts), list(recording.warnings)


def _is_binary(path: Path) -> bool:
    """Such a file is samples, for which a recording's reader has the better advice."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"\0" in file.read(1024)
