"""The plain-text reports of `import`, `inspect` and `plan`: tables that read the same on a terminal and in a pipe."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from stream_proc.radar.design import unambiguous_range_m
from stream_proc.radar.header import Radar

if TYPE_CHECKING:
    from stream_proc.formats.recording import Recording

Rows = Sequence[Sequence[str]]

_MOST_ROWS = 40
_STRAIGHT_DEG = 3.0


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
        *radar_rows(radar, with_look=False),  # which may change from leg to leg
    ]


def leg_rows(recording: "Recording") -> Rows:
    from stream_proc.inspection.legs import legs

    rows = []
    for part in recording.parts:
        radar = part.timeline.header
        for leg in legs(*part.log.sampled(radar.reference_range_m), radar.sweep_s) if part.log else ():
            path, look = "standing or hovering", f"bearing {(leg.look_deg or 0) % 360:.0f} deg"
            if leg.track_deg:
                (first_deg, last_deg), look = leg.track_deg, _side(round(leg.look_deg or 0))
                turn = f"turning {'right' if last_deg > first_deg else 'left'} from {round(first_deg) % 360} to"
                path = f"{turn if abs(last_deg - first_deg) > _STRAIGHT_DEG else 'track'} {round(last_deg) % 360} deg"
            span = f"{max(part.start_s + leg.start_s, 0):.1f} to {part.start_s + leg.stop_s:.1f} s"
            flight = f"{leg.speed_mps:.3g} m/s at {leg.altitude_m:.0f} m"
            rows.append((span, path, flight, "looking all round" if leg.look_deg is None else f"looking at {look}"))
    return _first(rows)


def mode_rows(recording: "Recording") -> Rows:
    """One for each kind of mode."""
    kinds: dict[tuple[str, ...], list[float]] = {}
    for mode in recording.modes:
        kinds.setdefault(mode_cells(mode.of(recording.radar)), []).append(mode.start_s)
    return _first([(f"{len(starts_s)} from {starts_s[0]:.1f} s on", *cells) for cells, starts_s in kinds.items()])


def mode_cells(radar: Radar) -> tuple[str, ...]:
    window = f"{radar.samples_per_pulse} samples at {radar.reference_range_m:.0f} m"
    return (
        f"PRF {radar.prf_hz:g} Hz",
        f"{radar.carrier_hz / 1e9:.5g} GHz",
        window,
        _scan(radar),
        f"ambiguous at {_ambiguity(radar)}",
    )


def _ambiguity(radar: Radar) -> str:
    return f"{unambiguous_range_m(radar) / 1000:.4g} km and {radar.blind_speed_mps:.3g} m/s"


def _first(rows: Rows) -> Rows:
    return [*rows[:_MOST_ROWS], *[[f"and {len(rows) - _MOST_ROWS} more"]] * (len(rows) > _MOST_ROWS)]


def _side(look_deg: float) -> str:
    return f"{abs(look_deg):.4g} deg {'left' if look_deg < 0 else 'right'} of the track"


def _scan(radar: Radar) -> str:
    if radar.scan_half_width_deg == 180:
        return f"full circles at {radar.scan_rate_deg_s:.4g} deg/s"
    scan = f"{radar.scan_rate_deg_s:.4g} deg/s over +-{radar.scan_half_width_deg:.4g} deg"
    return scan if radar.scanning else "staring"


def radar_rows(radar: Radar, with_look: bool = True) -> Rows:
    from stream_proc.inspection.legs import HOVER_MPS
    from stream_proc.radar.range_grid import RangeGrid

    grid = RangeGrid.of(radar)
    near_m, far_m = radar.reference_range_m - grid.depth_m / 2, radar.reference_range_m + grid.depth_m / 2
    rate_hz_per_s, digits = radar.chirp_rate_hz_per_s, 0 if grid.cell_m >= 0.5 or far_m > 1000 else 2
    chirp = f"{radar.bandwidth_hz / 1e6:.4g} MHz {'up' if rate_hz_per_s > 0 else 'down' if rate_hz_per_s else 'wide'}"
    scan = _scan(radar)
    if with_look and radar.speed_mps > HOVER_MPS and radar.scan_half_width_deg < 180:
        scan += f", {'centred ' * radar.scanning}{_side(radar.look_deg)}"
    speed = "standing still" if radar.fixed else f"{radar.speed_mps:.4g} m/s"
    offsets = ", ".join(f"{offset_m:g}" for offset_m in radar.channel_offsets_m)
    rate = radar.prf_hz * radar.samples_per_pulse * radar.channels
    return [
        ("Carrier", f"{radar.carrier_hz / 1e9:.4g} GHz, wavelength {radar.wavelength_m:.3g} m"),
        ("Pulse", f"{chirp} in {radar.pulse_width_s * 1e6:.4g} us, {radar.prf_hz:g} a second"),
        ("Receiver", f"{radar.receiver}, {radar.samples_per_pulse} samples at {radar.sample_rate_hz / 1e6:.4g} MHz"),
        ("Channels", f"{radar.channels}, at {offsets} m; {rate / 1e6:.3g} million samples a second in all"),
        ("Swath", f"{near_m:.{digits}f} to {far_m:.{digits}f} m, resolved to {radar.range_resolution_m:.3g} m"),
        ("Unambiguous", f"{_ambiguity(radar)}: the range, and the blind speed"),
        ("Flight", f"{speed} at {radar.altitude_m:.0f} m"),
        ("Antenna", f"{radar.beamwidth_deg:.3g} deg wide, {scan}"),
    ]
