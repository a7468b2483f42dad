"""What is simulated. The defaults are the radar of Li, Xing and Bao (2006) on a narrow swath, over empty ground."""

import math
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import AwareDatetime, Field, PrivateAttr, ValidationError, model_validator

from sim_radar.pattern import Pattern
from sim_radar.scenario.faults import Faults
from sim_radar.scenario.radar import Antenna, Flight, Power, Setting, Waveform
from sim_radar.scenario.scene import MAX_TARGETS, Clutter, Echoing, Population, Road, Target, Traffic
from sim_radar.scenario.table import Table
from stream_proc.errors import InputError, first_problem
from stream_proc.radar.header import LIGHT_SPEED_MPS, Origin, Radar

BUNDLED = Path(__file__).parent.with_name("scenarios")
_THERMAL_W_PER_HZ = 1.380649e-23 * 290


class Slot(NamedTuple):
    """The place of one mode in the timetable of a `whole` scenario, which repeats every `cycle_s`."""

    whole: "Scenario"
    start_s: float
    stop_s: float
    first_sweep: int
    cycle_s: float
    cycle_sweeps: int


class Scenario(Table):
    """A whole scenario file. docs/simulator.md lists every key."""

    description: str = ""  # one line, for `sim-radar scenarios`
    based_on: str | None = None  # a bundled scenario whose keys hold unless this one gives its own
    seed: int = Field(default=1, ge=0, lt=2**63)
    duration_s: float = Field(default=2.0, gt=0, allow_inf_nan=True)  # inf runs without end
    origin: Origin = Origin(latitude_deg=47.0, longitude_deg=2.0, height_m=0.0)
    start_time: AwareDatetime | None = None  # of the first pulse, with its zone
    terrain: Path | None = None  # a GeoTIFF of heights, read as the setting `terrain.file` is
    radar: Waveform = Waveform()
    power: Power | None = None
    antenna: Antenna = Antenna()
    flight: Flight = Flight()
    modes: tuple[Setting, ...] = Field(default=(), max_length=64)
    clutter: Clutter | None = None
    targets: tuple[Target, ...] = ()
    populations: tuple[Population, ...] = ()
    roads: tuple[Road, ...] = ()
    traffic: Traffic | None = None
    faults: Faults = Faults()
    _source: str = PrivateAttr("the scenario")
    _slot: "Slot | None" = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _merge_base(cls, given: Any) -> Any:
        if not isinstance(given, dict) or (name := given.get("based_on")) is None:
            return given
        if name not in bundled_scenarios():
            raise ValueError(f"based_on must name a bundled scenario: {', '.join(bundled_scenarios())}")
        return load_scenario(name).merged(given)

    def merged(self, given: dict[str, Any]) -> dict[str, Any]:
        """This scenario's keys, replaced by those `given`, table by table."""
        base = self.model_dump(exclude_unset=True)
        tables = [key for key in given if isinstance(given[key], dict) and isinstance(base.get(key), dict)]
        return base | given | {key: base[key] | given[key] for key in tables}

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        try:
            self.header()
            for each in self.timetable():
                each.header()
        except ValidationError as error:
            raise ValueError(first_problem(error)) from None
        count = len(self.targets) + sum(road.vehicles for road in self.roads)
        count += sum(group.count * len(group.snr_db or [None]) for group in self.populations)
        if count > MAX_TARGETS:
            raise ValueError(f"{count} targets are too many; the limit is {MAX_TARGETS}")
        if self.duration_s * self.radar.prf_hz < 1:
            raise ValueError("duration_s is shorter than one pulse interval")
        if len(self.faults.cable_delays_s) not in (0, channels := len(self.antenna.channel_offsets_m)):
            raise ValueError(f"faults.cable_delays_s needs one delay for each of the {channels} channels")
        if self.radar.receiver == "fmcw" and self.antenna.spotlight:
            raise ValueError("an fmcw receiver has no reference range to follow a spotlight with; use 'dechirp'")
        if self.radar.receiver == "fmcw" and self.antenna.on_site:
            raise ValueError("an fmcw receiver has no reference range to follow the site with; use 'dechirp'")
        if self.modes and self.antenna.start_deg is not None:
            raise ValueError("each mode starts at one end of its scan; leave out antenna.start_deg")
        faults = self.faults
        if self.radar.real_samples and (faults.iq_gain_db or faults.iq_phase_deg or any(faults.iq_offset)):
            raise ValueError("real samples have no I and Q; leave out the iq_ keys of [faults]")
        return self

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if self.clutter and self.clutter.needs_power and not self.physical_ground:
            raise ValueError("clutter.material, sigma0_db and cover need a [power] table, and no clutter.cnr_db")
        if self.clutter and self.clutter.image and self.physical_ground:
            raise ValueError("clutter.image has no physical units; give clutter.cnr_db too, or use clutter.cover")
        if not self.power and any(
            each and each.rcs_dbsm is not None for each in (*self.targets, *self.populations, *self.roads, self.traffic)
        ):
            raise ValueError("rcs_dbsm needs a [power] table, with peak_w, gain_db and noise_figure_db")
        if self.power and not self.radar.range_fading:
            raise ValueError("by the radar equation echoes fade with range; leave out radar.range_fading or [power]")
        return self

    @property
    def physical_ground(self) -> bool:
        """Whether the clutter comes from materials and the radar equation, not from a clutter-to-noise ratio."""
        return bool(self.power and self.clutter and self.clutter.cnr_db is None)

    def unit_echo_db(self, range_m: float) -> float | None:
        """The radar equation: one sample of one channel, over the noise, for 1 m² in the boresight at this range.

        The channels share the aperture on receive. None without `[power]`.
        """
        if not (power := self.power):
            return None
        wavelength_m, channels = LIGHT_SPEED_MPS / self.radar.carrier_hz, len(self.antenna.channel_offsets_m)
        echo_w = power.peak_w * wavelength_m**2 / ((4 * math.pi) ** 3 * range_m**4 * channels)
        noise_w = _THERMAL_W_PER_HZ * self.radar.sample_rate_hz
        return 10 * math.log10(echo_w / noise_w) + 2 * power.gain_db - power.noise_figure_db - power.losses_db

    @property
    def slot(self) -> Slot | None:
        """Of a scenario that `timetable` has given."""
        return self._slot

    def timetable(self) -> list["Scenario"]:
        """For each of `modes`, this scenario as if the radar always worked like that."""
        parts, starts_s, sweeps = [], [0.0], [0]
        for setting in self.modes:
            given = {key: value for key, value in setting if value is not None}
            tables = {}
            for name, table in ("radar", self.radar), ("antenna", self.antenna):
                tables[name] = table.model_validate({key: given.get(key, value) for key, value in table})
            parts.append(part := self.model_copy(update={**tables, "modes": ()}))
            count = setting.sweeps * part.antenna.scanning
            starts_s.append(starts_s[-1] + (count * part.header().sweep_s or setting.duration_s))
            sweeps.append(sweeps[-1] + count)
        for number, part in enumerate(parts):
            part._slot = Slot(self, starts_s[number], starts_s[number + 1], sweeps[number], starts_s[-1], sweeps[-1])
        return parts

    def with_faults(self, **faults: Any) -> "Scenario":
        """The same scene, with these keys as its `[faults]` table."""
        Scenario.model_validate(dict(self) | {"faults": faults})
        return self.model_copy(update={"faults": Faults(**faults)})

    def refusal(self, problem: str) -> InputError:
        """For a fault that shows only once the scene is laid out."""
        return InputError(f"{self._source}: {problem}")

    def header(self) -> Radar:
        """All that the processor is told."""
        radar, antenna = self.radar, self.antenna
        beams_deg = {"bearing_pattern": antenna.beamwidth_deg, "elevation_pattern": antenna.elevation_beamwidth_deg}
        patterns: dict[str, Any] = {
            key: Pattern(antenna.pattern, width_deg).measured()
            for key, width_deg in beams_deg.items()
            if width_deg and antenna.pattern_in_header
        }
        unit_db = self.unit_echo_db(radar.reference_range_m)
        if unit_db is not None and radar.real_samples:
            unit_db -= 10 * math.log10(2)  # the real part has half the power
        return Radar(
            receiver=radar.receiver,
            carrier_hz=radar.carrier_hz,
            sample_rate_hz=radar.sample_rate_hz,
            prf_hz=radar.prf_hz,
            samples_per_pulse=radar.samples_per_pulse,
            chirp_rate_hz_per_s=radar.chirp_sign * radar.bandwidth_hz / radar.pulse_width_s,
            pulse_width_s=radar.pulse_width_s,
            reference_range_m=radar.reference_range_m,
            beamwidth_deg=self.faults.stated_beamwidth_deg or antenna.beamwidth_deg,
            channel_offsets_m=antenna.channel_offsets_m,
            origin=self.origin,
            speed_mps=self.flight.speed_mps,
            altitude_m=self.flight.altitude_m,
            look_deg=antenna.look_deg,
            scan_rate_deg_s=antenna.scan_rate_deg_s if antenna.scanning else 0.0,
            scan_half_width_deg=antenna.scan_half_width_deg if antenna.scanning else 0.0,
            start_time=self.start_time,
            simulated=True,
            real_samples=radar.real_samples,
            intermediate_hz=radar.intermediate_hz,
            unit_echo_db=unit_db,
            **patterns,
        )


def bundled_scenarios() -> list[str]:
    """The names of the scenarios that come with the simulator."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A bundled scenario by name, or a TOML file. Files that it names are relative to its folder."""
    from stream_proc.formats.text import load_toml

    path = BUNDLED / f"{name_or_path}.toml" if str(name_or_path) in bundled_scenarios() else Path(name_or_path)
    if not path.exists():
        raise InputError(
            f"{name_or_path}: no such scenario; give a TOML file or one of {', '.join(bundled_scenarios())}"
        )
    scenario = load_toml(path, Scenario)
    scenario._source = str(name_or_path)
    return _with_files_in(path.parent, scenario)


def _with_files_in(folder: Path, table: Any) -> Any:
    """A copy of a table, or of a tuple of them, whose relative paths start from `folder`."""
    if isinstance(table, tuple):
        return tuple(_with_files_in(folder, each) for each in table)
    if isinstance(table, Path):
        bundled = not (folder / table).exists() and (BUNDLED / table).is_file()  # as in a copy of a bundled scenario
        return (BUNDLED if bundled else folder) / table
    if not isinstance(table, Table):
        return table
    changes = {key: _with_files_in(folder, getattr(table, key)) for key in table.model_fields_set}
    if isinstance(table, Echoing) and table.models:
        changes["model"] = tuple(str(folder / name) if Path(name).suffix else name for name in table.models)
    return table.model_copy(update=changes)
