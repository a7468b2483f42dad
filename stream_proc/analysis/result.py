"""A run's results as tables, maps and a picture."""

import logging
from collections import Counter, defaultdict
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stream_proc.analysis.maps import StoredMap, labelled, mosaic_of
from stream_proc.errors import InputError, optional
from stream_proc.output.exports.features import road
from stream_proc.output.exports.run import Detection, Run, TrackUpdate, Traffic, Way
from stream_proc.output.folder import LOGS, OutputFolder
from stream_proc.output.geotiff import read_map
from stream_proc.output.json_log import Record, files_of, read_records
from stream_proc.output.map_files import list_maps, mosaic_path
from stream_proc.radar.header import Radar
from stream_proc.settings.processing import ImageSettings

if TYPE_CHECKING:
    import geopandas
    import pandas
    import xarray
    from matplotlib.axes import Axes

log = logging.getLogger(__name__)

_SHOWN_PIXELS = 1000  # along the map's longer side. More are averaged, which also smooths the speckle
_PLACE = ("time_s", "sweep", "range_m", "bearing_deg", "east_m", "north_m", "latitude_deg", "longitude_deg")
_EMPTY_COLUMNS = {  # so that code which names a column also works on a table with no rows
    "detections": ["pulse", *Detection.model_fields],
    "rejected": ["stream", "pulse", "reason", *_PLACE, "radial_speed_mps", "snr_db", "threshold_db", "source"],
    "tracks": ["pulse", "velocity_mps", *TrackUpdate.model_fields],
    "traffic": ["pulse", *Traffic.model_fields],
}


class Result:
    """What `analyse` gives, and `Result.open` reads from an output folder.

    A table has a row for each line of the log of its name, and that log's keys as columns. If there are several
    streams, the tables hold them all, while `radar`, the `maps` and the picture are the last one's.

    Attributes:
        summary: As `summary.json`: the settings, the pulses lost, and each stream's estimates of its faults.
        logs: By name, the lines of each log as dictionaries. These need no pandas.
        radar: The header.
        notices: What the operator would have been told, a sentence each.
        repairs: How many pulses needed each repair.
    """

    def __init__(self, summary: dict[str, Any], logs: dict[str, list[Record]], maps: list[StoredMap]) -> None:
        self.summary, self.logs, self._maps, streams = summary, logs, maps, summary["streams"]
        self._radars = [Radar.model_validate(each["radar"]) for each in streams]
        self.radar, self._sweeps = self._radars[-1], [each.sweep for each in maps if each.sweep is not None]
        wanted = summary["settings"].get("image", {}).get("mosaic_megapixels")
        self._megapixels = wanted or ImageSettings().mosaic_megapixels
        self.notices = list(dict.fromkeys(notice for each in streams for notice in each.get("notices", ())))
        self.repairs = dict(sum((Counter(each.get("repairs")) for each in streams), Counter()))

    @classmethod
    def open(cls, folder: Path | str, stream: int | None = None) -> "Result":
        """What is now in an output `folder`, of this release or an earlier one: all its streams, or one `stream`."""
        files = OutputFolder(Path(folder))
        for warning in Run(files.path).warnings():
            log.warning(warning)
        # The logs come first, so that the summary of a run that goes on knows every stream that they name.
        paths = {name: getattr(files, name) for name in LOGS}
        logs = {name: [each for each, _ in read_records(at)] if files_of(at) else [] for name, at in paths.items()}
        names, summary = list_maps(files.images), files.read_summary()
        numbers = range(len(summary["streams"]))
        if (stream or 0) not in numbers:
            raise InputError(f"{folder} has no stream {stream or 0}; it holds {len(numbers)}, numbered from 0")
        chosen = numbers if stream is None else [stream]
        maps = [
            StoredMap(each.sweep, each.last_pulse, partial(read_map, files.images / f"{each}.tif"))
            for each in names
            if each.stream == chosen[-1]
        ]
        if (mosaic := mosaic_path(files, chosen[-1])).exists():  # it also holds the sweeps that have been deleted
            maps.insert(0, StoredMap(None, 0, partial(read_map, mosaic)))
        return cls(
            summary | {"streams": [summary["streams"][number] for number in chosen]},
            {name: [each for each in lines if each.get("stream", 0) in chosen] for name, lines in logs.items()},
            maps,
        )

    @cached_property
    def detections(self) -> "pandas.DataFrame":
        """One row for each crossing of a mover. A `road` is also spread over `road_way_id` and so on."""
        return self._table("detections")

    @cached_property
    def rejected(self) -> "pandas.DataFrame":
        """The candidates that were not reported, each with its `reason`."""
        if not self.logs["rejected"] and not self.summary["settings"].get("locate", {}).get("log_rejected"):
            log.warning("This run did not log its rejected candidates; run it again with locate.log_rejected=true")
        return self._table("rejected")

    @cached_property
    def tracks(self) -> "pandas.DataFrame":
        """One row for each update of a track."""
        return self._table("tracks")

    @cached_property
    def traffic(self) -> "pandas.DataFrame":
        """One row for each way, direction and interval. It is empty without `roads.file`."""
        return self._table("traffic")

    @cached_property
    def map(self) -> "xarray.DataArray | None":
        """The mosaic of all sweeps, or None: linear power over `north_m` and `east_m`, and NaN where unlit."""
        image = mosaic_of(self._maps, self._megapixels)
        return labelled(image) if image else None

    def sweep_map(self, sweep: int) -> "xarray.DataArray":
        """The map of one `sweep`, at its full resolution and with whatever Doppler could not sharpen."""
        if not (parts := [each for each in self._maps if each.sweep == sweep]):
            there = f"those of sweeps {min(self._sweeps)} to {max(self._sweeps)}" if self._sweeps else "none"
            raise InputError(f"there is no map of sweep {sweep!r:.20}; the result has {there}")
        return labelled((len(parts) > 1 and mosaic_of(parts, self._megapixels)) or parts[0].read())

    def to_geopandas(self, table: str = "detections") -> "geopandas.GeoDataFrame":
        """A `table` in WGS 84: "detections", "rejected" or "tracks" as points, or "traffic" as lines."""
        library = optional("geopandas", "geo", "to_geopandas")
        if table not in _EMPTY_COLUMNS:
            raise InputError(f"there is no table {table!r:.40}; choose from {', '.join(_EMPTY_COLUMNS)}")
        if not all(each.located for each in self._radars):
            raise InputError("the radar has no origin, so its results have no latitude and longitude; give it one")
        rows = self._table(table)
        if table != "traffic":
            return library.GeoDataFrame(
                rows, geometry=library.points_from_xy(rows.longitude_deg, rows.latitude_deg, crs=4326)
            )
        ways = defaultdict(list)
        for way in map(Way.model_validate, self.logs["roads"]):
            ways[way.stream, way.way_id].append(way)
        lines = [road(row, ways[row.stream, row.way_id], None) for row in map(Traffic.model_validate, self.logs[table])]
        shapes = library.GeoDataFrame.from_features(lines, columns=["geometry"]).geometry
        return library.GeoDataFrame(rows, geometry=shapes, crs=4326)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the map, the detections and the tracks, on Matplotlib `axes` or in a new figure.

        A fixed radar that stares gets range against time.
        """
        last = self.summary["streams"][-1]["stream"]
        found, tracks = (table[table.stream == last] for table in (self.detections, self.tracks))
        axes = axes or optional("matplotlib.pyplot", "analysis", "plot").subplots(layout="constrained")[1]
        if self.radar.fixed and not self.radar.scanning:
            x, y = found.time_s, found.range_m
            axes.set(xlabel="Time (s)", ylabel="Range (m)")
        else:
            x, y = found.east_m, found.north_m
            if (power := self.map) is not None:
                step = max(min(max(power.shape) // _SHOWN_PIXELS, min(power.shape) // 2), 1)
                power_db: Any = 10 * np.log10(power.coarsen(north_m=step, east_m=step, boundary="trim").mean())
                power_db.plot.imshow(
                    ax=axes, cmap="gray", robust=True, center=False, add_colorbar=False, add_labels=False
                )
            for _, track in tracks.groupby("track_id"):
                axes.plot(track.east_m, track.north_m, color="gold", linewidth=1)
            axes.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
        most_mps = max([1.0, *found.radial_speed_mps.abs()])
        style: dict[str, Any] = {"s": 24, "edgecolors": "black", "linewidths": 0.5, "zorder": 3, "cmap": "coolwarm"}
        points = axes.scatter(x, y, c=found.radial_speed_mps, vmin=-most_mps, vmax=most_mps, **style)
        axes.figure.colorbar(points, axes.inset_axes((1.02, 0, 0.025, 1)), label="Radial speed (m/s)")
        return axes

    def __repr__(self) -> str:
        streams, logs = self.summary["streams"], self.logs
        pulses, lost = (sum(each[key] for each in streams) for key in ("pulses_in", "pulses_lost"))
        tracks = {(each.get("stream"), each["track_id"]) for each in logs["tracks"]}
        rejected = sum((Counter(each.get("rejected")) for each in streams), Counter())
        lines = {
            "pulses": f"{pulses}, of which {lost} lost" + (f", in {len(streams)} streams" if len(streams) > 1 else ""),
            "detections": _counts(Counter(each["method"] for each in logs["detections"]), "by "),
            "rejected": _counts(rejected),
            "tracks": f"{len(tracks)}, in {len(logs['tracks'])} updates",
            "traffic": logs["traffic"] and f"{len(logs['traffic'])} rows",
            "map": f"{len(self._sweeps)} sweep(s)" if self._sweeps else "none",
            "repairs": ", ".join(f"{name} in {count} pulses" for name, count in self.repairs.items()),
        }
        shown = [*((name, text) for name, text in lines.items() if text), *(("notice", each) for each in self.notices)]
        return "\n".join(["Result", *(f"  {name:11}{text}" for name, text in shown)])

    def _table(self, name: str) -> "pandas.DataFrame":
        library = optional("pandas", "analysis", f"the table of {name}")
        rows = [
            row | {f"road_{key}": value for key, value in (row.get("road") or {}).items()} for row in self.logs[name]
        ]
        return library.DataFrame(rows) if rows else library.DataFrame(columns=_EMPTY_COLUMNS[name], dtype=float)


def _counts(counts: Counter[str], word: str = "") -> str:
    parts = ", ".join(f"{count} {word}{name}" for name, count in counts.most_common())
    return f"{counts.total()}: {parts}" if len(counts) > 1 else parts or "0"
