"""The plain-text reports of `import`, `inspect` and `plan`: tables that read the same on a terminal and in a pipe."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from stream_proc.radar.header import Radar

if TYPE_CHECKING:
    from stream_proc.formats.recording import Recording

Rows = Sequence[Sequence[str]]


def print_table(title: str, rows: Rows) -> None:
    """A row's last cell may be as long as it likes."""
    typer.secho(title, bold=True)
    columns = max(map(len, rows)) - 1
    widths = [max((len(row[i]) for row in rows if i < len(row) - 1), default=0) for i in range(columns)]
    for *cells, last in rows:
        typer.echo("  ".join(["", *map(str.ljust, cells, widths), last]).rstrip())
    typer.echo()


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        typer.echo(f"{typer.style('warning:', fg='yellow')} {warning}")
    if not warnings:
        typer.echo("No warnings.")


def recording_rows(recording: "Recording") -> Rows:
    radar, origin = recording.radar, recording.radar.origin
    missing = len(recording) - sum(stop - start for start, stop in recording.bursts)
    pulses = f"{len(recording)} in {recording.timeline.end_s(len(recording)):.4g} s"
    gaps = f", {missing} of them missing between {len(recording.bursts)} bursts" if missing else ""
    place = f"latitude {origin.latitude_deg}, longitude {origin.longitude_deg}, height {origin.height_m:g} m"
    return [
        ("Pulses", f"{pulses}{gaps}, {recording.datatype}, {'' if radar.simulated else 'not marked as '}simulated"),
        ("Start", radar.start_time.isoformat() if radar.start_time else "not given"),
        ("Origin", place if radar.located else "not given"),
        *radar_rows(radar),
    ]


def radar_rows(radar: Radar) -> Rows:
    from stream_proc.radar.range_grid import RangeGrid

    grid = RangeGrid.of(radar)
    near_m, far_m = radar.reference_range_m - grid.depth_m / 2, radar.reference_range_m + grid.depth_m / 2
    rate_hz_per_s, digits = radar.chirp_rate_hz_per_s, 0 if grid.cell_m >= 0.5 or far_m > 1000 else 2
    chirp = f"{radar.bandwidth_hz / 1e6:.4g} MHz {'up' if rate_hz_per_s > 0 else 'down' if rate_hz_per_s else 'wide'}"
    look = f"{abs(radar.look_deg):.4g} deg {'left' if radar.look_deg < 0 else 'right'} of the track"
    if not radar.scanning:
        scan = "staring" if radar.fixed else f"staring, {look}"
    elif radar.scan_half_width_deg == 180:
        scan = f"full circles at {radar.scan_rate_deg_s:.4g} deg/s"
    else:
        scan = f"{radar.scan_rate_deg_s:.4g} deg/s over +-{radar.scan_half_width_deg:.4g} deg, centred {look}"
    speed = "standing still" if radar.fixed else f"{radar.speed_mps:.4g} m/s"
    offsets = ", ".join(f"{offset_m:g}" for offset_m in radar.channel_offsets_m)
    rate = radar.prf_hz * radar.samples_per_pulse * radar.channels
    return [
        ("Carrier", f"{radar.carrier_hz / 1e9:.4g} GHz, wavelength {radar.wavelength_m:.3g} m"),
        ("Pulse", f"{chirp} in {radar.pulse_width_s * 1e6:.4g} us, {radar.prf_hz:g} a second"),
        ("Receiver", f"{radar.receiver}, {radar.samples_per_pulse} samples at {radar.sample_rate_hz / 1e6:.4g} MHz"),
        ("Channels", f"{radar.channels}, at {offsets} m; {rate / 1e6:.3g} million samples a second in all"),
        ("Swath", f"{near_m:.{digits}f} to {far_m:.{digits}f} m, resolved to {radar.range_resolution_m:.3g} m"),
        ("Flight", f"{speed} at {radar.altitude_m:.0f} m"),
        ("Antenna", f"{radar.beamwidth_deg:.3g} deg wide, {scan}"),
    ]
