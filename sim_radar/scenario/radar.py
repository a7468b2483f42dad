"""The tables that describe the radar, its antenna and its flight."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sim_radar.scenario.table import Distance, Table
from stream_proc.radar.header import MAX_CHANNELS, MAX_SAMPLES_PER_PULSE


class Waveform(Table):
    """The `[radar]` table: the pulse, and how it is received."""

    # In all but `matched`, an ideal filter stops the beats that the samples cannot hold
    receiver: Literal["matched", "dechirp", "deskewed", "fmcw"] = "matched"
    real_samples: bool = False
    intermediate_hz: float = Field(default=0.0, ge=-1e12, le=1e12)  # where the band lies in real samples
    polarisation: Literal["HH", "VV"] = "HH"  # matters to materials and vehicles
    carrier_hz: float = Field(default=10e9, ge=1e6, le=1e12)
    bandwidth_hz: float = Field(default=50e6, ge=1e3)
    pulse_width_s: float = Field(default=4e-6, ge=1e-10, le=1)
    chirp_sign: Literal[1, -1] = 1
    sample_rate_hz: float = Field(default=60e6, ge=1e3, le=1e11)
    samples_per_pulse: int = Field(default=512, ge=16, le=MAX_SAMPLES_PER_PULSE)
    prf_hz: float = Field(default=2500.0, ge=1, le=1e6)
    reference_range_m: float = Field(default=15500.0, ge=1, le=1e7)
    noise: bool = True  # white and Gaussian, of unit power a sample. Levels refer to it even when it is off
    range_fading: bool = True  # points fade with the fourth power of range, and so the ground with the third

    @field_validator("receiver", mode="before")
    @classmethod
    def _refuse_compressed(cls, receiver: Any) -> Any:
        if receiver == "compressed":
            raise ValueError("the simulator makes raw pulses only; use 'matched', which the processor compresses")
        return receiver

    @model_validator(mode="after")
    def _check_pulse(self) -> Self:
        samples = self.pulse_width_s * self.sample_rate_hz
        if not 2 <= samples <= MAX_SAMPLES_PER_PULSE:
            raise ValueError(
                f"pulse_width_s times sample_rate_hz is {samples:.4g} samples; it must lie between 2 and "
                f"{MAX_SAMPLES_PER_PULSE}, so check their units"
            )
        if self.intermediate_hz and not self.real_samples:
            raise ValueError("intermediate_hz is for real samples; set real_samples = true, or leave it out")
        return self


class Power(Table):
    """The `[power]` table, which puts a scenario into physical units. `gain_db` is the antenna's, one way."""

    peak_w: float = Field(gt=0, le=1e8)
    gain_db: float = Field(ge=-20, le=80)
    noise_figure_db: float = Field(ge=0, le=60)
    losses_db: float = Field(default=0.0, ge=0, le=100)  # all outside the processor, the atmosphere included


class Antenna(Table):
    """The `[antenna]` table: the beam, its scan and the receive channels."""

    pattern: Literal["cosine", "uniform"] = "cosine"  # the aperture's taper: one-way sidelobes of -23 or -13 dB
    beamwidth_deg: float = Field(default=3.0, ge=0.01, le=120)  # one-way, at half power
    # By default the beam is flat in elevation
    elevation_beamwidth_deg: float | None = Field(default=None, ge=0.01, le=120)
    # Of the boresight, above the horizontal. By default it points at the reference range
    elevation_deg: float | None = Field(default=None, ge=-90, le=90)
    pattern_in_header: bool = False  # gives the true patterns to the processor, as if measured
    look_deg: float = Field(default=90.0, ge=-180, le=180)  # the middle of the scan, clockwise from the heading
    scan_rate_deg_s: float = Field(default=18.0, ge=0, le=3600)  # 0 fixes the beam
    scan_half_width_deg: float = Field(default=18.0, ge=0, le=180)  # 0 fixes the beam, and 180 turns full circles
    # Where the scan starts, from its middle; by default the anticlockwise end. It sets off clockwise
    start_deg: float | None = None
    turnaround_s: float = Field(default=0.04, ge=0, le=10)  # how long the antenna takes to reverse
    step_deg: float = Field(default=0.0, ge=0, le=180)  # the scan holds bearings this far apart; 0 moves steadily
    step_s: float = Field(default=0.01, gt=0, le=10)  # how long the move from one to the next takes
    spotlight: bool = False  # the beam and the reference range follow the scene's centre
    on_site: bool = False  # the middle of the scan and the reference range do, whichever way the aircraft flies
    # Two-way phase centres, to the right of the boresight
    channel_offsets_m: tuple[Annotated[float, Field(ge=-100, le=100)], ...] = Field(
        default=(0.0,), min_length=1, max_length=MAX_CHANNELS
    )
    mismatch_db: float = Field(default=0.0, ge=0, le=20)  # the RMS of each channel's fixed gain error
    mismatch_deg: float = Field(default=0.0, ge=0, le=180)  # and of its phase error

    @property
    def scanning(self) -> bool:
        """Whether the beam turns against the aircraft."""
        return self.scan_rate_deg_s > 0 and self.scan_half_width_deg > 0 and not self.spotlight

    @model_validator(mode="after")
    def _check_scan(self) -> Self:
        if self.scanning and 2 * self.scan_half_width_deg < 0.01 * self.scan_rate_deg_s:
            raise ValueError("a sweep must last 10 ms or more; widen scan_half_width_deg or lower scan_rate_deg_s")
        if abs(self.start_deg or 0) > self.scan_half_width_deg:
            raise ValueError(f"start_deg must lie within the scan, {self.scan_half_width_deg:g} degrees either way")
        if self.step_deg and not (self.scanning and self.step_s * self.scan_rate_deg_s <= self.step_deg):
            raise ValueError("step_deg needs a scan, whose scan_rate_deg_s covers no more than one step in step_s")
        return self


class Flight(Table):
    """The `[flight]` table. At a speed of 0 the radar is fixed."""

    # An orbit goes round the scene's centre, on the side that the antenna looks to
    # A racetrack starts halfway along its nearer leg, and turns away from the scene
    path: Literal["straight", "orbit", "racetrack", "waypoints"] = "straight"
    leg_m: float = Field(default=5000.0, gt=0, le=1e6)  # of a racetrack
    # East and north. The flight starts at the first, cuts each corner, and goes straight on past the last
    waypoints_m: tuple[tuple[Distance, Distance], ...] = Field(default=(), max_length=1000)
    turn_deg_s: float = Field(default=3.0, ge=0.01, le=360)  # at the corners of either
    speed_mps: float = Field(default=110.0, ge=0, le=1e4)
    altitude_m: float = Field(default=3000.0, ge=0, le=1e6)
    heading_deg: float = Field(default=0.0, ge=-360, le=360)  # at time 0
    # Sideways, with half as much up and down. The navigation reports it exactly
    sway_m: float = Field(default=0.0, ge=0, le=1000)
    sway_period_s: float = Field(default=5.0, ge=0.01)
    # The platform stands still before the first of these times and after the second. By default it always moves
    moving_s: tuple[float, float] | None = None
    ramp_s: float = Field(default=1.0, ge=1e-3)  # how long it then takes to reach its speed, and to stop

    @model_validator(mode="after")
    def _check_ramps(self) -> Self:
        if self.moving_s and self.moving_s[1] - self.moving_s[0] < 2 * self.ramp_s:
            raise ValueError("moving_s is [set off, come to rest], and must leave ramp_s for each")
        if (self.path == "waypoints") != (len(self.waypoints_m) > 1):
            raise ValueError('path = "waypoints" and a list of two or more waypoints_m go together')
        if self.path in ("racetrack", "waypoints") and not self.speed_mps:
            raise ValueError(f'path = "{self.path}" needs a speed_mps')
        return self


class Setting(Table):
    """A `[[modes]]` table: one entry of a timetable, which repeats. Its keys replace those of the radar and antenna."""

    sweeps: int = Field(default=1, ge=1, le=10**6)  # how long it lasts, if the antenna scans,
    duration_s: float = Field(default=4.0, ge=0.01, le=1e6)  # and if it stares
    prf_hz: float | None = None
    carrier_hz: float | None = None
    samples_per_pulse: int | None = None
    reference_range_m: float | None = None
    look_deg: float | None = None
    scan_rate_deg_s: float | None = None
    scan_half_width_deg: float | None = None
