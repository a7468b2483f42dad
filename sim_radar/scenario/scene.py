"""The tables that describe the ground and what is on it."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sim_radar.materials import MATERIALS
from sim_radar.scenario.table import Decibels, Distance, Speed, Table

MAX_TARGETS = 10_000


def _known_material(name: str) -> str:
    if name not in MATERIALS:
        raise ValueError(f"{name!r:.40} is no material; choose from {', '.join(MATERIALS)}")
    return name


Material = Annotated[str, AfterValidator(_known_material)]


class Clutter(Table):
    """The `[clutter]` table. With `[power]` and no `cnr_db`, the ground is made of materials."""

    # Ground of 0 dB over the noise, in one channel of one compressed pulse, at the reference range. Default 15
    cnr_db: float | None = Field(default=None, ge=-50, le=80)
    material: Material | None = None  # of all the ground, or where `cover` has no data. Default crops
    sigma0_db: float | None = Field(default=None, ge=-100, le=30)  # the same at every angle, to check a calibration
    cover: Path | None = None  # a land-cover GeoTIFF: one band of class numbers, in any CRS
    cover_classes: dict[int, Material] = Field(default_factory=dict)  # by default those of ESA WorldCover
    map: Literal["uniform", "fields", "airport", "town"] = "uniform"  # 10.8 km square, repeated, with the roads
    image: Path | None = None  # a picture in place of `map`: north up, centred and repeated
    image_pixel_m: float = Field(default=3.0, ge=0.01, le=1e4)
    image_span_db: float = Field(default=40.0, gt=0, le=100)  # from black to white; mid-grey is 0 dB
    # Spreads all ground in Doppler, by Billingsley's exponential model for foliage
    wind_mps: float = Field(default=0.0, ge=0, le=50)
    # Ground echoes out to the first null this far from the boresight. By default, as far as average ground matters
    reach_deg: float | None = Field(default=None, gt=0, le=90)
    # `auto` takes `scatterers` when the bandwidth is over 5% of the carrier
    synthesis: Literal["auto", "lattice", "scatterers"] = "auto"
    scatterers: int = Field(default=4000, ge=1, le=200_000)  # about so many points in the beam

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        given = [key for key in ("image", "cover", "sigma0_db") if getattr(self, key) is not None]
        given += ["map"] * (self.map != "uniform") + ["material"] * bool(self.material and not self.cover)
        if len(given) > 1:
            raise ValueError(f"give either {given[1]} or {given[0]}, not both")
        if self.cover_classes and not self.cover:
            raise ValueError("cover_classes describes a cover file; give cover too")
        return self

    @property
    def needs_power(self) -> bool:
        """Whether it has keys that mean something only in physical units."""
        return bool(self.material or self.cover) or self.sigma0_db is not None


class Echoing(Table):
    """What makes the echo: a point, or a vehicle's `model`. Several models are taken in turn.

    `snr_db` holds at the nominal scan rate and the stated range, which for a road is the reference range. Where the
    beam never leaves the scene's centre, it holds for the whole run. For a `model` it is that of the mean echo at the
    stated place and heading, or on a road at the median aspect.
    """

    snr_db: Decibels | tuple[Decibels, ...] | None = None
    rcs_dbsm: float | None = Field(default=None, ge=-80, le=100)  # of a point, in place of `snr_db`; needs `[power]`
    model: str | tuple[str, ...] = ()  # car, van, lorry, walker, runner, turbine or a mesh file; default a point
    fluctuation_s: float | None = Field(default=None, ge=1e-3)  # the correlation time of a Rayleigh fluctuation

    @property
    def models(self) -> tuple[str, ...]:
        """Names of built-in vehicles, or paths of meshes."""
        return (self.model,) if isinstance(self.model, str) else self.model

    @model_validator(mode="after")
    def _check_strength(self) -> Self:
        if self.rcs_dbsm is not None and (self.snr_db is not None or self.models):
            raise ValueError("rcs_dbsm sets the strength of a point; leave out snr_db and model, or it")
        if self.models and self.fluctuation_s:
            raise ValueError("a vehicle's model fades by itself; leave out fluctuation_s")
        return self


class Target(Echoing):
    """A point or a vehicle at a steady speed, or at rest. Its place and speed are those at `time_s`.

    The place is east and north, or a range and a bearing from the antenna; those default to the reference
    range and the boresight. The velocity is east and north, or radial and across (clockwise round the radar).
    """

    snr_db: Decibels | None = None  # default 30, or from the radar equation
    time_s: float | None = Field(default=None, ge=0, le=1e7)  # by default the middle of the first sweep
    range_m: float | None = Field(default=None, gt=0, le=1e7)
    bearing_deg: float | None = None
    east_m: Distance | None = None
    north_m: Distance | None = None
    radial_mps: Speed = 0.0
    across_mps: Speed = 0.0
    velocity_mps: tuple[Speed, Speed] | None = None
    heading_deg: float | None = None  # of a vehicle; by default the way it goes, or north
    turn_deg_s: float = Field(default=0.0, ge=-360, le=360)  # clockwise, of both its course and its heading
    blade_m: float = Field(default=40.0, ge=0.1, le=200)  # of a turbine, whose rotor faces along `heading_deg`
    rotor_rpm: float = Field(default=14.0, ge=0, le=1e4)

    @model_validator(mode="after")
    def _check_one_of_each(self) -> Self:
        if (self.east_m is None) != (self.north_m is None):
            raise ValueError("give both east_m and north_m, or neither")
        if self.east_m is not None and (self.range_m, self.bearing_deg) != (None, None):
            raise ValueError("give either east_m and north_m, or range_m and bearing_deg")
        if self.velocity_mps and (self.radial_mps or self.across_mps):
            raise ValueError("give either velocity_mps, or radial_mps and across_mps")
        if self.changed("blade_m", "rotor_rpm") and self.models != ("turbine",):
            raise ValueError('blade_m and rotor_rpm are for model = "turbine"')
        return self


class Population(Echoing):
    """`count` targets for each SNR, strewn over the first sweep. Speeds are drawn at random, with either sign."""

    count: int = Field(default=10, ge=0, le=MAX_TARGETS)
    snr_db: tuple[Decibels, ...] | None = Field(default=None, min_length=1)  # default [30]
    radial_mps: tuple[Speed, Speed] = (9.0, 18.0)  # the least and the most; [0, 0] gives fixed reflectors
    across_mps: Speed = 0.0  # the most, either way

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        if not 0 <= self.radial_mps[0] <= self.radial_mps[1]:
            raise ValueError("radial_mps is [least, most] without a sign, such as [9, 18]")
        return self


class Road(Echoing):
    """Vehicles drive round a loop, or to the end of the road and back, for ever."""

    # East and north of each corner. Corners are rounded
    points_m: tuple[tuple[Distance, Distance], ...] = Field(min_length=2, max_length=10_000)
    loop: bool = False
    vehicles: int = Field(default=1, ge=0, le=MAX_TARGETS)  # with none, the road is only drawn
    speed_mps: float = Field(default=20.0, ge=0.5, le=150)  # the most: vehicles slow for bends and for the road's ends
    steady: bool = False  # they keep `speed_mps` all the way instead, however hard that makes them turn
    snr_db: tuple[Decibels, Decibels] | None = None  # each vehicle's is drawn from this span. Default [25, 35]
    width_m: float = Field(default=22.0, ge=0, le=200)  # on a built-in map; 0 leaves it out

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        length_m = sum(map(math.dist, self.points_m, self.points_m[1:]))
        if not 100 <= length_m <= 2e5:
            raise ValueError(f"the road is {length_m:.4g} m long; points_m must span between 100 m and 200 km")
        if self.loop and len(set(self.points_m)) < 3:
            raise ValueError("a loop needs three different points_m or more")
        return self


class Jam(Table):
    """All traffic on a way of the map crawls, and a queue forms before it."""

    way_id: int
    forward: bool | None = None  # true in the order of the way's nodes; by default both directions
    speed_mps: float = Field(default=2.0, ge=0.1, le=150)


class Traffic(Echoing):
    """The `[traffic]` table: vehicles that drive on a `map` of roads, or that replay what `sumo` drove."""

    map: Path | None = None  # any file that the setting `roads.file` takes
    sumo: Path | None = None  # floating-car data in longitude and latitude: XML, which may be gzipped
    reach_m: float | None = Field(default=None, gt=0, le=1e6)  # from the scene's centre; by default, all that is seen
    snr_db: tuple[Decibels, Decibels] | None = None  # each vehicle's is drawn from this span. Default [25, 35]

    # Driving on the map
    density: float = Field(default=1.0, ge=0, le=100)  # times the traffic that is usual for each class of road
    speed_spread: float = Field(default=0.08, ge=0, le=0.4)  # the RMS of drivers' speeds about the limit, as a share
    stop_s: tuple[float, float] = (2.0, 10.0)  # the least and the most that a vehicle waits to join a greater road
    drive_on: Literal["right", "left"] = "right"
    jams: tuple[Jam, ...] = ()

    # Replaying
    start_s: float | None = None  # SUMO's time at the first pulse; by default that of the file's first step
    types: dict[str, str] = Field(default_factory=dict)  # the built-in model of each SUMO type; others take `model`

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not (self.map or self.sumo):
            raise ValueError("give a map of roads to drive on, or the sumo file to replay")
        unused = ("density", "speed_spread", "stop_s", "drive_on", "jams") if self.sumo else ("start_s", "types")
        if given := self.changed(*unused):
            raise ValueError(f"{given[0]} does nothing {'with' if self.sumo else 'without'} a sumo file; leave it out")
        if not 0 <= self.stop_s[0] <= self.stop_s[1]:
            raise ValueError("stop_s is [least, most], such as [2, 10]")
        return self
