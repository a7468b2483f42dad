"""Tracks that follow the roads. Each has guesses at its place on them, and its free filter stands for the fields."""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers
from stream_proc.context import Context
from stream_proc.messages import Detection
from stream_proc.radar.geometry import length
from stream_proc.radar.modes import Timeline
from stream_proc.tracking.filter import estimate, normal
from stream_proc.tracking.measurement import ACROSS, ALONG, CROSS_SPEED, MEASUREMENT, RADIAL_SPEED, Measurements
from stream_proc.tracking.placement import CANDIDATE, OFF_ROAD_MPS, Placer, off_road_density
from stream_proc.tracking.road_check import OFFSETS, RoadCheck, turned
from stream_proc.tracking.road_filter import RoadFilter, chance_of
from stream_proc.tracking.table import PLACES, ROAD_TRACK, Places, Tracks, TrackUpdate, describe, state_of, with_bias
from stream_proc.tracking.tracker import BIRTH_DENSITY, SILENCE_CHANCE, TWO_CROSSINGS, Tracker
from stream_proc.tracking.visibility import Look

_LEAVING_CHANCE = 5e-4  # at one look: that a vehicle turns into a field, or drives where the map has no route
_ON_ROAD = 0.8  # the least chance at which a mover is said to be on a road: to drag one from a field is the worse error
_SAME_PLACE_M = 10.0  # guesses this close are one, as on either side of a junction
_HEADING_SIGMA = math.radians(3)  # of a vehicle against its road, bends and changes of lane included
_JUMP_BEAMWIDTHS = 0.08  # a change of the pointing by a usual error bar voids what the tracks made of the roads
_REPEATS = 20  # about so many looks of a staring beam share their error of bearing
_LEAST_WEIGHT = 1e-5
_TINY = 1e-300
_MEASUREMENT = np.dtype([*MEASUREMENT.descr, ("candidates", CANDIDATE, PLACES), ("evidence", "<f8", len(OFFSETS))])
_SHARED_KEYS = ("east_m", "north_m", "latitude_deg", "longitude_deg", "speed_mps", "heading_deg", "speed_sigma_mps")


class Sighting(NamedTuple):
    """A detection that is on a road."""

    road: dict[str, Any]
    edge: int  # of that road
    watched_s: float  # the time for which it stands in a count of the traffic


class RoadTracker(Tracker):
    """Also says on which road each detection and each track is.

    Attributes:
        look: The beam's latest, which the caller keeps up to date.
        sightings: By the id of each detection that has been put on a road. The caller takes them out.
    """

    _ROW, _MOST_PER_S = ROAD_TRACK, 1500.0

    def __init__(self, context: Context, state: dict[str, Any] | None, timeline: Timeline | None) -> None:
        super().__init__(context.radar, context.settings.track, state, timeline)
        self._wait_s, self._terrain = context.settings.roads.wait_s, context.terrain
        self._placer: Placer | None = None
        self.check = RoadCheck(context.radar, (state or {}).get("check"))
        self.look: Look | None = None
        self.sightings: dict[str, Sighting] = {}

    def state(self) -> dict[str, Any]:
        return super().state() | {"check": self.check.state()}

    def use(self, placer: Placer | None, known: bool) -> None:
        """Follow these roads, whose edges may be `known` to the tracks already. Others are found by their nodes."""
        if not known and placer and self._placer:
            places = self._tracks["places"]
            edges = placer.network.find(self._placer.network, places["edge"])
            places["weight"], places["edge"] = places["weight"] * (edges >= 0), np.maximum(edges, 0)
        elif not known:
            self._forget_places()
        self._placer = placer

    @property
    def _roads(self) -> RoadFilter | None:
        return RoadFilter(self._placer, self.sweep_s, self._settings.acceleration_mps2) if self._placer else None

    def waiting(self) -> tuple[Integers, Floats]:
        """The edges on which silent tracks may be waiting, and the chance of each."""
        silent = self._tracks[self._tracks["waiting"] > 0]
        places = silent["places"]
        return places["edge"].ravel(), (places["weight"] * chance_of(silent, "waiting")[:, None]).ravel()

    def _forget_places(self) -> None:
        self._tracks["places"], self._tracks["driving"], self._tracks["waiting"] = 0, 0, 0

    def _absorb(self, detections: list[Detection], end: int, anchor: int) -> list[TrackUpdate]:
        offset_deg = self.check.offset_deg[0]
        updates = super()._absorb(turned(detections, offset_deg, self._terrain), end, anchor)
        if abs(self.check.offset_deg[0] - offset_deg) > _JUMP_BEAMWIDTHS * self._radar.beamwidth_deg:
            self._forget_places()
        return updates

    def _measure(self, detections: list[Detection]) -> Measurements:
        """With each detection's likeliest candidates, whose likelihood here includes the bearing."""
        plain, measurements = super()._measure(detections), np.zeros(len(detections), _MEASUREMENT)
        measurements[list(MEASUREMENT.fields or ())] = plain
        if self._placer:
            found = self._placer.candidates(plain, self.check.offsets_deg[-1])
            measurements["evidence"] = self.check.evidence(measurements, found, self.check.offset_deg[0])
            found["likelihood"] *= found["bearing_fit"]
            odds = found["likelihood"] * found["density"]
            odds /= off_road_density(measurements["radial_speed_mps"])[found["detection"]]
            found["density"] *= self.check.trust
            found = found[order := np.lexsort((-odds, found["detection"]))]
            rank = np.arange(len(found)) - found["detection"].searchsorted(found["detection"])
            kept = (rank < PLACES) & (odds[order] > _LEAST_WEIGHT)
            measurements["candidates"][found["detection"][kept], rank[kept]] = found[kept]
        return measurements

    def _start(self, measurements: Measurements) -> Tracks:
        tracks, candidates = super()._start(measurements), measurements["candidates"]
        places = tracks["places"]
        places["weight"], places["edge"] = _first_look(measurements), candidates["edge"]
        places["mean"], places["covariance"] = candidates["mean"], candidates["variance"][..., None] * np.eye(2)
        tracks["seen_s"] = -np.inf
        return tracks

    def _follow(self, tracks: Tracks, measurements: Measurements) -> Floats:
        if not self._roads:
            return super()._follow(tracks, measurements)
        candidates, places = measurements["candidates"], tracks["places"]
        elapsed_s = np.maximum(measurements["time_s"] - tracks["seen_s"], 0)
        _discount_repeats(measurements, self._radar.beamwidth_deg)
        slot, weight, mean, covariance = self._roads.drive(tracks, candidates, elapsed_s)
        resumed = self._roads.move_off(tracks, candidates)
        followed = resumed + np.bincount(slot, weight, resumed.size).reshape(resumed.shape)
        # The free filter gets the map's errors too, or its sharper fit would be taken for a sign of the fields.
        blur = np.einsum("tc,tci->ti", followed, candidates["blur"]) / (followed.sum(1)[:, None] + _TINY)
        measurements["variance"][:, (ALONG, RADIAL_SPEED)] += blur
        off_road = 1 - places["weight"].sum(1) * (1 - _LEAVING_CHANCE)
        free = np.exp(super()._follow(tracks, measurements)) * BIRTH_DENSITY * off_road
        likelihood = free + followed.sum(1)
        # A track with no past on these roads is placed as a new one would be.
        joining = np.where(tracks["driving"][:, None], _joining(tracks, measurements), _first_look(measurements))
        joining *= free[:, None]
        afresh = resumed + joining

        # All that leads to one candidate becomes one guess, with the moments of the mixture.
        shift = mean - candidates["mean"].reshape(-1, 2)[slot]
        total, first = (followed + joining).ravel(), np.zeros((afresh.size, 2))
        second = (afresh[..., None] * candidates["variance"]).reshape(-1, 2, 1) * np.eye(2)
        np.add.at(first, slot, weight[:, None] * shift)
        np.add.at(second, slot, weight[:, None, None] * (covariance + shift[:, None] * shift[..., None]))
        first, second = first / (total[:, None] + _TINY), second / (total[:, None, None] + _TINY)
        share = (followed + joining) / (likelihood[:, None] + _TINY)
        places["weight"], places["edge"] = np.where(share > _LEAST_WEIGHT, share, 0), candidates["edge"]
        places["mean"] = candidates["mean"] + first.reshape(-1, PLACES, 2)
        places["covariance"] = (second - first[:, None] * first[..., None]).reshape(-1, PLACES, 2, 2)
        return np.log(likelihood / (BIRTH_DENSITY + self._roads.births(measurements)) + _TINY)

    def _credit(self, tracks: Tracks, measurements: Measurements) -> Tracks:
        # A long aperture reports a mover once for all its time in a staring beam.
        beam_s = math.radians(self._radar.beamwidth_deg) * measurements["range_m"] / max(self._radar.speed_mps, 1)
        usual_s = np.where(measurements["has_velocity"] & (not self._radar.scanning), beam_s, self.sweep_s)
        gap_s = np.maximum(measurements["time_s"] - tracks["seen_s"], 0)
        tracks["watched_s"] = np.where(gap_s < TWO_CROSSINGS * self.sweep_s, gap_s, usual_s)
        tracks["seen_s"], tracks["driving"], tracks["waiting"] = measurements["time_s"], 1, 0
        tracks["lasting_m2"] = measurements["candidates"]["lasting_m2"]
        tracks = super()._credit(tracks, measurements)
        if self._roads:
            self.check.add(tracks, measurements["evidence"], self.sweep_s)
        return tracks

    def _explain_silence(self, rows: Integers, now_s: float) -> None:
        """A vehicle on a road is kept while it is likelier to wait, or to drive unseen, than to have gone."""
        on_road = self._tracks["places"]["weight"][rows].sum(1) > 0.5
        super()._explain_silence(rows[~on_road], now_s)
        if not (self._roads and self.look and on_road.any()):
            return
        silent = self._tracks[rows[on_road]]
        self._roads.miss(silent, self.look, now_s)
        kept = silent["driving"] + silent["waiting"] > 2 * SILENCE_CHANCE
        until_s = np.minimum(now_s + 3 * self.sweep_s, silent["seen_s"] + self._wait_s)
        silent["end_s"] = np.maximum(silent["end_s"], np.where(kept, until_s, 0))
        # The free filter goes along, since it gates the detections.
        free = self._predict(silent, np.maximum(now_s, silent["time_s"]))
        mean, covariance, *_ = _on_the_plane(self._roads.placer, self._roads.expected(silent, now_s), *free)
        silent["mean"], silent["covariance"], silent["time_s"] = mean[:, None], covariance[:, None], now_s
        self._tracks[rows[on_road]] = silent

    def _describe_seen(self, tracks: Tracks, sources: list[str]) -> list[TrackUpdate]:
        places = tracks["places"].copy()
        places["covariance"][..., 0, 0] += tracks["lasting_m2"]
        updates, edges = self._describe(tracks, places, with_bias(tracks, state_of(tracks)), tracks["time_s"])
        for source, update, edge, watched_s in zip(sources, updates, edges, tracks["watched_s"].tolist(), strict=True):
            if "road" in update:
                self.sightings[source] = Sighting(update["road"], edge, watched_s)
        return [update for update in updates if update["track_id"]]

    def _describe_unseen(self, tracks: Tracks, time_s: Floats) -> list[TrackUpdate]:
        places = self._roads.expected(tracks, time_s) if self._roads else tracks["places"]
        return self._describe(tracks, places, self._predict(tracks, time_s), time_s)[0]

    def _describe(
        self, tracks: Tracks, places: Places, free: tuple[Floats, Floats], time_s: Floats
    ) -> tuple[list[TrackUpdate], list[int]]:
        """The updates, and the likeliest edge of each."""
        if not self._placer:
            return describe(tracks, *free, time_s, self._radar), [0] * len(tracks)
        network = self._placer.network
        mean, covariance, best, probability, sigma_m = _on_the_plane(self._placer, places, *free)
        tracks = tracks.copy()
        tracks["up_m"] = np.where(probability, network.place(best["edge"], best["mean"][:, 0])[0][:, 2], tracks["up_m"])
        updates, edges = describe(tracks, mean, covariance, time_s, self._radar), best["edge"].tolist()
        for row in np.flatnonzero(probability).tolist():
            way = network.ways[network.way[edges[row]]]
            updates[row]["road"] = {
                "way_id": way.id,
                "forward": edges[row] % 2 == 0,
                "name": way.name,
                **{key: updates[row][key] for key in _SHARED_KEYS},
                "position_sigma_m": round(sigma_m.item(row), 2),
                "probability": round(probability.item(row), 4),
            }
        return updates, edges


def _on_the_plane(
    placer: Placer, places: Places, free_mean: Floats, free_covariance: Floats
) -> tuple[Floats, Floats, Places, Floats, Floats]:
    """Each track's best state, and a covariance about it that covers all its guesses.

    Then its likeliest guess, with that place's probability (0 if it is likelier off the roads) and own error bar.
    """
    weight, rows = places["weight"], np.arange(len(places))
    point_m, tangent = (each[..., :2] for each in placer.place(places["edge"], places["mean"][..., 0]))
    speed_mps, none = places["mean"][..., 1:], np.zeros_like(tangent)
    mean = np.concatenate([point_m, speed_mps * tangent], -1)

    def turned(axis: Floats, covariance: Floats) -> Floats:
        lift = np.stack([np.concatenate([axis, none], -1), np.concatenate([none, axis], -1)], -1)
        return lift @ covariance @ lift.mT

    sideways = np.concatenate([placer.lateral_m[places["edge"]][..., None], _HEADING_SIGMA * speed_mps], -1)
    covariance = turned(tangent, places["covariance"])
    covariance += turned(tangent[..., ::-1] * (1, -1), sideways[..., None] ** 2 * np.eye(2))
    best, off_road = weight.argmax(1), np.maximum(1 - weight.sum(1), 0)
    apart, free_apart = mean - mean[rows, best, None], free_mean - mean[rows, best]
    total = np.einsum("tp,tpij->tij", weight, covariance + apart[..., None] * apart[..., None, :])
    total += off_road[:, None, None] * (free_covariance + free_apart[..., None] * free_apart[:, None])
    same = (length(apart[..., :2]) < _SAME_PLACE_M) & (np.vecdot(tangent, tangent[rows, best, None]) > 0)
    on_road = off_road < 1 - _ON_ROAD
    return (
        np.where(on_road[:, None], mean[rows, best], free_mean),
        np.where(on_road[:, None, None], total, free_covariance),
        places[rows, best],
        np.vecdot(weight, same) * on_road,
        np.sqrt(covariance[rows, best, 0, 0] + covariance[rows, best, 1, 1]),
    )


def _first_look(measurements: Measurements) -> Floats:
    """The chance of each candidate, if nothing else is known of the mover."""
    density = measurements["candidates"]["likelihood"] * measurements["candidates"]["density"]
    return density / (density.sum(1) + off_road_density(measurements["radial_speed_mps"]))[:, None]


def _discount_repeats(measurements: Measurements, beamwidth_deg: float) -> None:
    """A staring beam's bearing may say only that the mover is in the beam, and to say so again is no news."""
    rows = measurements["variance"][:, ACROSS] > (math.radians(beamwidth_deg) / 4 * measurements["range_m"]) ** 2
    measurements["variance"][rows, ACROSS] *= _REPEATS
    found = measurements["candidates"][rows]
    fit = normal(found["aside_m"], found["aside_m2"] + measurements["variance"][rows, ACROSS, None])
    found["likelihood"], found["bearing_fit"] = found["likelihood"] * fit / (found["bearing_fit"] + _TINY), fit
    measurements["candidates"][rows] = found


def _joining(tracks: Tracks, measurements: Measurements) -> Floats:
    """The chance that a mover in the fields has joined each candidate's road, by its updated free filter.

    As many vehicles join the roads as leave them. So this is the chance of leaving, times the odds that a mover with
    that place and velocity is on a road.
    """
    candidates, (mean, covariance) = measurements["candidates"], estimate(state_of(tracks))

    def along(axis: Floats) -> Floats:
        return np.stack([np.vecdot(axis, mean), np.einsum("ti,tij,tj->t", axis, covariance, axis)])[..., None]

    (aside_m, aside_m2), (aside_mps, variance) = (
        along(measurements["matrix"][:, row]) for row in (ACROSS, CROSS_SPEED)
    )
    aside_m -= measurements["value"][:, ACROSS, None]
    aside_m2 = aside_m2 + np.maximum(candidates["aside_m2"] - measurements["variance"][:, ACROSS, None], 0)
    on = candidates["likelihood"] / (candidates["bearing_fit"] + _TINY) * candidates["density"]
    on *= normal(candidates["aside_m"] - aside_m, aside_m2)
    on *= normal(candidates["aside_mps"] - aside_mps, variance + (_HEADING_SIGMA * candidates["mean"][..., 1]) ** 2)
    off = off_road_density(measurements["radial_speed_mps"])[:, None] * normal(aside_mps, variance + OFF_ROAD_MPS**2)
    return on / (on.sum(1, keepdims=True) + off / _LEAVING_CHANCE + _TINY)
