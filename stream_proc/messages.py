"""What passes between the stages, in the order of the pipeline that docs/architecture.md draws.

Every result is anchored to a pulse number. A batch of results says `until`: all results anchored before
that pulse have now been given. That is what lets a stream be replayed, shared out and merged exactly.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.radar.navigation import Navigation

# A detection as it is published and stored: plain numbers, text, lists and maps. Its anchor is "pulse".
Detection = dict[str, Any]
# The keys that the log of rejected candidates has of each one's source, and of the candidate itself.
SOURCE_KEYS = ("time_s", "range_m", "bearing_deg", "radial_speed_mps", "snr_db")
MEASURED_KEYS = (*SOURCE_KEYS, "sweep", "east_m", "north_m", "latitude_deg", "longitude_deg")


@dataclass(frozen=True)
class Repairs:
    """What conditioning found in pulses [pulse, stop). It travels with them to the sink, which adds it up."""

    pulse: int
    stop: int
    counts: dict[str, int]  # pulses, by what was repaired in them
    estimates: dict[str, float]  # the latest size of each fault
    gaps: list[list[int]]  # the first pulse and the length of each short gap that was filled with zeros
    centroid: list[float] = field(default_factory=list)  # what the pointing's calibration took from them,
    calibration: dict[str, Any] = field(default_factory=dict)  # and now and then its state before that


@dataclass(frozen=True, eq=False)
class Spectra:
    """Compressed pulses before their last transform: [pulse, channel, frequency], lowest frequency first.

    A scatterer at range R gives exp(-j 4 pi (carrier R + frequency (R - reference range)) / c), tapered.
    """

    first_pulse: int
    samples: Samples
    navigation: Navigation
    repairs: list[Repairs] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Range profiles, [pulse, channel, cell]. A scatterer at range R has the phase -4 pi R / wavelength.

    Cell k of row n is at slant range `near_m[n] + k * cell_m`. Ground in the boresight keeps the same
    `k + offset[n]` from pulse to pulse: the fraction of its walk is removed, the whole cells are counted.
    """

    first_pulse: int
    samples: Samples
    navigation: Navigation
    near_m: Floats
    offset: Integers
    repairs: list[Repairs] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Tile:
    """A north-up piece of the map: linear power [row, column], NaN where the beam did not see.

    A stream has one grid. Pixel [j, i] has its centre at east `(column + i + 0.5) * pixel_m` and north
    `-(row + j + 0.5) * pixel_m`. Tiles of a scan abut; those of a staring antenna overlap, to be averaged.
    """

    pulse: int
    sweep: int
    pixel_m: float
    row: int
    column: int
    power: Power
    resolved: bool = True  # if not, Doppler did not divide the beam, and the ground is smeared across it


@dataclass(frozen=True, eq=False)
class Tiles:
    until: int
    tiles: list[Tile] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels of some `Chips` before they were combined. Each is steered to its chip's point."""

    samples: Samples  # [chip, channel, step, cell]
    weights: Samples  # [chip, channel], by which they were combined
    gains: Samples  # [channel]: the echo of a target at the point
    delays_s: Floats  # [channel], by which they were aligned along the track
    calibrated: bool  # whether the clutter has shown the gains


@dataclass(frozen=True, eq=False)
class Chips:
    """The clutter-suppressed echoes around the suspected movers of one search, each slowed to a band at its Doppler.

    Step i is pulse `first_pulse + i * step_pulses`. A chip has lost the phase of a reference target, whose range is
    that of a fixed point plus a constant speed times the time from `pulse`.
    """

    pulse: int  # the coarse crossing
    first_pulse: int
    step_pulses: int
    samples: Samples  # [chip, step, cell]
    navigation: Navigation  # [step]
    points_m: Floats  # [chip, 3]
    speeds_mps: Floats  # [chip]
    places: Floats  # [chip, step]: the cell of the reference target
    candidates: int  # so many come first. The rest hold bright fixed points, whose sidebands these may be
    min_speed_mps: float  # slower than this, the detector cannot tell a mover from the ground
    received: Power  # [step]: the share of its pulses that were not missing
    channels: Channels | None = None

    @property
    def middle(self) -> int:
        """The step of the coarse crossing."""
        return (self.pulse - self.first_pulse) // self.step_pulses


@dataclass(frozen=True)
class Curve:
    """The sliding window's output against its bearing from the reported one, and the parabola fitted to it."""

    offset_deg: list[float] = field(default_factory=list)
    snr_db: list[float] = field(default_factory=list)
    fit: list[float] = field(default_factory=list)  # SNR in dB as a polynomial in offset_deg, highest power first


@dataclass(frozen=True)
class Pointing:
    """What the navigation says of the boresight at one pulse, besides its bearing."""

    sigma_deg: float = 0.0  # the doubt of that bearing
    elevation_deg: float | None = None  # above the horizontal, if it was logged

    @classmethod
    def at(cls, navigation: Navigation, row: int) -> "Pointing":
        values = dict(zip(navigation.columns, navigation.table[row].tolist(), strict=True))
        return cls(values.get("pointing_sigma_deg", 0.0), values.get("antenna_elevation_deg"))


@dataclass(frozen=True)
class Crossing:
    """A mover, measured at the moment when the boresight crossed it, or in the middle of a staring beam's CPI.

    Error bars are standard deviations. `locate` adds the doubts of the size, the pointing and the ambiguity to them.

    Attributes:
        pulse: That moment, as a pulse number with a fraction.
        sweep: The navigation's sweep number at that pulse.
        antenna_m: The antenna's east, north and up.
        antenna_velocity_mps: Its velocity, in the same frame.
        range_m: Slant range to the middle of the mover.
        bearing_deg: Clockwise from north.
        radial_speed_mps: The mover's own ground velocity along the line of sight, positive away from the radar.
        snr_db: The echo's energy over the noise density.
        range_sigma_m: The error bar of `range_m`.
        bearing_sigma_deg: The error bar of `bearing_deg`.
        speed_sigma_mps: The error bar of `radial_speed_mps`, if its Doppler ambiguity was resolved rightly.
        min_speed_mps: Slower than this, the detector cannot tell a mover from the ground.
        curve: The fit that gave the bearing, for display.
        velocity_mps: East and north; only a long aperture measures it.
        extent_m: The length of the echo along the line of sight; 0 if a point explains it.
        time_sigma_s: The part of the moment's error bar that comes from noise.
        doppler_sigma_mps: The part of `speed_sigma_mps` that does not come from the bearing.
        ambiguity_sigma_mps: The RMS error from a Doppler ambiguity that is not resolved; 0 if it is.
        pointing: The stage fills this in.
        echo_power: Of one pulse of the first channel, in the units of the range profiles and as it would be in
            the boresight. 0 if it was not measured; then the report has no cross-section.
        threshold_db: The SNR that noise and fixed echoes could give it. `locate` raises this for stronger movers.
        reason: What sets that threshold; the crossing is rejected under this name if it falls short.
    """

    pulse: float
    sweep: int
    antenna_m: list[float]
    antenna_velocity_mps: list[float]
    range_m: float
    bearing_deg: float
    radial_speed_mps: float
    snr_db: float
    range_sigma_m: float
    bearing_sigma_deg: float
    speed_sigma_mps: float
    min_speed_mps: float
    curve: Curve = Curve()
    velocity_mps: list[float] | None = None
    extent_m: float = 0.0
    time_sigma_s: float = 0.0
    doppler_sigma_mps: float = 0.0
    ambiguity_sigma_mps: float = 0.0
    pointing: Pointing = Pointing()
    echo_power: float = 0.0
    threshold_db: float = -math.inf
    reason: str = "faint"


@dataclass(frozen=True, eq=False)
class RangeDopplerView:
    """What the detector sees now, for display. It is sent a few times a second and never stored."""

    pulse: int
    antenna_m: list[float]
    bearing_deg: float
    near_m: float
    far_m: float
    power_db: Power  # [range from near to far, radial speed over one blind speed about 0], over the noise
    min_speed_mps: float  # the clutter band is this wide on either side of zero
    hits: list[list[float]]  # range and radial speed of each candidate since the last view


@dataclass(frozen=True, eq=False)
class Candidates:
    """What a detector has found. The stage fills in `view`, `method`, `dwell_pulses`, `repairs` and `dwells`.

    Attributes:
        until: The pulse number up to which it has searched.
        chips: Candidates for `locate` to measure.
        crossings: Movers that the detector has measured itself.
    """

    until: int
    chips: list[Chips] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    view: RangeDopplerView | None = None
    method: str = ""
    dwell_pulses: int = 0  # two crossings of one mover are further apart than this
    repairs: list[Repairs] = field(default_factory=list)
    dwells: list[dict[str, Any]] = field(default_factory=list)  # where the beam was, for the dwell log


@dataclass(frozen=True, eq=False)
class Reports:
    """Detections in order of (pulse, id), and the rejected candidates in order of pulse.

    A rejected candidate has "pulse" and "reason", and with `locate.log_rejected` its measurements as well.
    """

    until: int
    detections: list[Detection] = field(default_factory=list)
    view: RangeDopplerView | None = None
    repairs: list[Repairs] = field(default_factory=list)
    dwells: list[dict[str, Any]] = field(default_factory=list)
    rejected: list[dict[str, Any]] = field(default_factory=list)
