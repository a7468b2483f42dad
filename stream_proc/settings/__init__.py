"""All settings, one table a subject."""

from typing import Any

from pydantic import Field, field_validator

from stream_proc.settings.conditioning import PointingSettings, RepairSettings
from stream_proc.settings.detection import LocateSettings, MtiSettings
from stream_proc.settings.plugins import checked_options
from stream_proc.settings.processing import CompressSettings, DbsSettings, ImageSettings, WalkSettings
from stream_proc.settings.roads import RoadSettings
from stream_proc.settings.section import Section
from stream_proc.settings.service import (
    AccessSettings,
    FaultSettings,
    LogSettings,
    NetworkSettings,
    OutputSettings,
    ReplicaSettings,
)
from stream_proc.settings.terrain import TerrainSettings
from stream_proc.settings.tracking import TrackSettings
from stream_proc.settings.wideband import WidebandSettings


class Settings(Section):
    """All settings: a keyword for each table of docs/settings.md, as in `Settings(image={"pixel_m": 2})`.

    Whatever is left out has its default. No file or environment variable is read.
    """

    network: NetworkSettings = NetworkSettings()
    access: AccessSettings = AccessSettings()
    replicas: ReplicaSettings = ReplicaSettings()
    faults: FaultSettings = FaultSettings()
    output: OutputSettings = OutputSettings()
    log: LogSettings = LogSettings()
    compress: CompressSettings = CompressSettings()
    repair: RepairSettings = RepairSettings()
    pointing: PointingSettings = PointingSettings()
    walk: WalkSettings = WalkSettings()
    dbs: DbsSettings = DbsSettings()
    image: ImageSettings = ImageSettings()
    mti: MtiSettings = MtiSettings()
    wideband: WidebandSettings = WidebandSettings()
    locate: LocateSettings = LocateSettings()
    track: TrackSettings = TrackSettings()
    terrain: TerrainSettings = TerrainSettings()
    roads: RoadSettings = RoadSettings()
    detectors: dict[str, dict[str, Any]] = Field(default_factory=dict)  # a table for each plug-in

    @field_validator("detectors")
    @classmethod
    def _check_plugins(cls, tables: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: checked_options(name, given) for name, given in tables.items()}
