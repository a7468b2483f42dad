"""The `[faults]` table: how the equipment falls short of a perfect radar. Powers are per sample, over the noise."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sim_radar.scenario.table import Decibels, Speed, Table

Small = Annotated[float, Field(ge=0, le=1000)]
Interval = Annotated[float, Field(ge=1e-3, le=1e6)]


class _Emitter(Table):
    power_db: Decibels = 20.0
    offset_hz: float = Field(default=0.0, ge=-1e11, le=1e11)  # from our carrier
    bearing_deg: float = 45.0


class Carrier(_Emitter):
    """A continuous wave in the band, whose frequency swings by `wander_hz` either way.

    `after_mixer` makes it a spur of the receiver, which a dechirping mixer does not sweep.
    """

    wander_hz: float = Field(default=0.0, ge=0, le=1e9)
    wander_period_s: Interval = 3.0
    after_mixer: bool = False


class OtherRadar(_Emitter):
    """Pulses on a clock of their own. Only those that fall into our receive window are heard."""

    power_db: Decibels = 40.0
    prf_hz: float = Field(default=3137.3, ge=1, le=1e6)
    pulse_width_s: float = Field(default=1e-6, ge=1e-10, le=1)
    bandwidth_hz: float = Field(default=0.0, ge=-1e11, le=1e11)  # of its chirp; negative if that falls

    @model_validator(mode="after")
    def _check_duty(self) -> Self:
        if self.prf_hz * self.pulse_width_s > 1:
            raise ValueError("the pulses overlap; lower prf_hz or pulse_width_s")
        return self


class Reflection(Table):
    """An echo of the platform itself, or the coupling between its antennas. Its range never changes."""

    range_m: float = Field(ge=0, le=1e7)
    power_db: Decibels = 40.0


class Vibration(Table):
    """The antenna shakes along its line of sight. `amplitude_m` is the peak."""

    frequency_hz: float = Field(gt=0, le=1e6)
    amplitude_m: Small


class Faults(Table):
    """Every default is that of a perfect radar."""

    # What the log and the header say
    askew_deg: float = Field(default=0.0, ge=-180, le=180)  # the beam points this far clockwise of its logged bearing
    bearing_late_s: float = Field(default=0.0, ge=-10, le=10)  # the log gives the bearing of this long before
    bearing_rounding_deg: Small = 0.0  # the step to which the logged bearing is rounded
    velocity_error_mps: tuple[Speed, Speed, Speed] = (0.0, 0.0, 0.0)  # logged less true: east, north, up
    fix_rate_hz: float | None = Field(default=None, ge=0.1, le=1e6)  # of the positions; by default one a pulse
    fixes_held: bool = False  # the latest fix is repeated until the next, not interpolated
    position_noise_m: Small = 0.0  # RMS on each axis, independent from fix to fix
    position_rounding_m: Small = 0.0  # the step to which each fix is rounded
    position_step_m: Small = 0.0  # the log jumps this far, as when the satellites in use change
    position_step_s: Interval = 1.0  # about this often
    stated_beamwidth_deg: float | None = Field(default=None, ge=0.01, le=120)  # in the header, for the true one

    # Motion that the log misses
    turbulence_m: Small = 0.0  # RMS on each axis
    turbulence_s: Interval = 0.5  # its correlation time
    vibrations: tuple[Vibration, ...] = Field(default=(), max_length=100)

    # Other signals
    radars: tuple[OtherRadar, ...] = Field(default=(), max_length=100)
    carriers: tuple[Carrier, ...] = Field(default=(), max_length=100)
    leakage_db: Decibels | None = None  # the same waveform in every pulse
    reflections: tuple[Reflection, ...] = Field(default=(), max_length=100)  # these jitter as other echoes do

    # The receiver, in the order in which the signal meets them
    phase_jitter_deg: float = Field(default=0.0, ge=0, le=180)  # RMS, independent from pulse to pulse
    ripple_db: float = Field(default=0.0, ge=0, le=20)  # peak
    ripple_deg: float = Field(default=0.0, ge=0, le=180)  # peak
    ripple_cycles: float = Field(default=6.0, gt=0, le=1000)  # across the band
    cable_delays_s: tuple[Annotated[float, Field(ge=-1e-5, le=1e-5)], ...] = ()  # one for each channel
    gain_step_db: float = Field(default=0.0, ge=0, le=40)
    gain_step_s: Interval = 0.3  # the gain steps about this often
    iq_gain_db: float = Field(default=0.0, ge=-20, le=20)  # of Q over I
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    iq_offset: tuple[Speed, Speed] = (0.0, 0.0)  # of I and of Q, where the noise's RMS is 1
    clip_db: Decibels | None = None  # the limit of I and of Q
    zeroed_share: float = Field(default=0.0, ge=0, le=1)  # of the pulses, replaced by zeros
    zeroed_pulses: int = Field(default=1, ge=1, le=10**9)  # in each hole
