"""The motion of vehicles on a network of roads.

A track keeps a few guesses at its edge, each with a Kalman filter of distance and speed. A detection's candidates
become the next guesses, each weighted by how well the old ones lead to it through the network.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.dwell import HARDEST_TURN_MPS2
from stream_proc.radar.geometry import wrap
from stream_proc.tracking.filter import MODE_ACCELERATIONS, mode_weights, normal
from stream_proc.tracking.measurement import Measurements
from stream_proc.tracking.placement import Candidates, Placer
from stream_proc.tracking.table import PLACE, PLACES, Places, Tracks
from stream_proc.tracking.tracker import SILENCE_CHANCE
from stream_proc.tracking.visibility import Look

_ROUTE_SIGMA = 0.02  # of the distance driven, against the centre line's
_JUNCTION_SIGMA_M = 2.0  # vehicles cut corners
_STOPPING_CHANCE = 0.2  # that a vehicle which is nearly too slow to see slows further
_NEW_SHARE = 0.01  # of a road's vehicles, at one look: those that enter the scene, or that the tracker has lost
_UNTRACKED_SHARE = 0.3  # of the vehicles that come out of the notch: those that were not seen to go in
_MEAN_WAIT_S = 40.0
_QUEUE_M = 50.0  # that a vehicle creeps forward while it waits
_LONGEST_QUEUE_M = 400.0
_DRIFT = np.array([[0, 1], [0, 0]])
_POWERS = np.array([[3, 2], [2, 1]])  # white acceleration adds t^n / n to the covariance


@dataclass(frozen=True)
class RoadFilter:
    placer: Placer
    sweep_s: float
    acceleration_mps2: float

    def drive(
        self, tracks: Tracks, candidates: Candidates, elapsed_s: Floats
    ) -> tuple[Integers, Floats, Floats, Floats]:
        """Kalman's update for each route and mode of driving: its candidate's flat index, likelihood and moments."""
        reach_m = 1.5 * elapsed_s * tracks["places"]["mean"][..., 1].max(1)
        (pair, place, candidate), driven_m, weight = self._routes(tracks, candidates, reach_m)
        start, end = tracks["places"][pair, place], candidates[pair, candidate]
        expected = self._spread(start["covariance"][:, None], elapsed_s[pair, None], MODE_ACCELERATIONS)
        route_m2 = (_ROUTE_SIGMA * driven_m) ** 2 + _JUNCTION_SIGMA_M**2 * (start["edge"] != end["edge"])
        expected[..., 0, 0] += route_m2[:, None]
        speed_mps, error = start["mean"][:, 1], end["variance"][:, None, None] * np.eye(2)
        innovation = np.column_stack([driven_m - speed_mps * elapsed_s[pair], end["mean"][:, 1] - speed_mps])[:, None]
        inverse = np.linalg.inv(expected + error)  # [route, mode, 2, 2]
        pull = (inverse @ innovation[..., None])[..., 0]
        fit = np.exp(-np.vecdot(innovation, pull) / 2) * np.sqrt(np.linalg.det(inverse)) / (2 * np.pi)
        # The free filter knows how smoothly this driver drives.
        fit *= (mode_weights(tracks["weight"], elapsed_s) * chance_of(tracks, "driving")[:, None])[pair]
        mean, covariance = end["mean"][:, None] - end["variance"][:, None] * pull, error - error @ inverse @ error
        slot = (pair * PLACES + candidate).repeat(len(MODE_ACCELERATIONS))
        return slot, (weight[:, None] * fit).ravel(), mean.reshape(-1, 2), covariance.reshape(-1, 2, 2)

    def move_off(self, tracks: Tracks, candidates: Candidates) -> Floats:
        """[pair, candidate]: the likelihood that a vehicle has waited, and has just become fast enough to be seen."""
        result = np.zeros(candidates.shape)
        if len(rows := np.flatnonzero(tracks["waiting"])):
            tracks, candidates, reach_m = tracks[rows], candidates[rows], np.full(len(rows), _LONGEST_QUEUE_M)
            (pair, place, candidate), driven_m, weight = self._routes(tracks, candidates, reach_m)
            before_mps, after_mps = tracks["places"]["mean"][pair, place, 1], candidates["mean"][pair, candidate, 1]
            usual_m = self._stopping_m(before_mps) + self._stopping_m(after_mps)
            fit = normal(driven_m - usual_m, usual_m**2 / 4 + _QUEUE_M**2) * (driven_m > 0)
            fit *= normal(after_mps - before_mps, np.maximum(before_mps, after_mps) ** 2 / 4)
            np.add.at(result, (rows[pair], candidate), weight * fit * chance_of(tracks, "waiting")[pair])
        return result * min(self.sweep_s / _MEAN_WAIT_S, 1)

    def births(self, measurements: Measurements) -> Floats:
        """The likelihood of each detection, if it is of a vehicle on a road that has no track."""
        candidates, blind_speed_mps = measurements["candidates"], measurements["blind_speed_mps"]
        excess_mps = np.abs(wrap(measurements["radial_speed_mps"], blind_speed_mps)) - measurements["min_speed_mps"]
        share = _NEW_SHARE + _UNTRACKED_SHARE * self._crossing_the_notch(excess_mps)
        return share * np.vecdot(candidates["likelihood"], candidates["density"])

    def miss(self, tracks: Tracks, look: Look, now_s: float) -> None:
        """Weighs the reasons why overdue tracks have been silent for one more sweep."""
        network, places, first = self.placer.network, tracks["places"], ~tracks["coasting"]
        speed_mps = places["mean"][..., 1]
        share = look.radial_share(*network.place(places["edge"], places["mean"][..., 0]))
        excess_mps = np.maximum(speed_mps - look.min_speed_mps / np.maximum(share, 1e-3), 0)
        tracks["waiting"][first] = np.vecdot(places["weight"], self._crossing_the_notch(excess_mps))[first]

        ahead = self._ahead(places, speed_mps * (now_s - self.sweep_s - tracks["seen_s"])[:, None])
        share = look.radial_share(*network.place(ahead["edge"], ahead["mean"][..., 0]))
        visible = look.visible(share * ahead["mean"][..., 1]) * ~network.tunnel[ahead["edge"]]
        missed = np.where(first, SILENCE_CHANCE, math.sqrt(SILENCE_CHANCE))  # at two crossings, and then at one
        tracks["driving"] *= np.maximum(np.vecdot(ahead["weight"], 1 - visible), missed)
        tracks["driving"] += 1e-30  # 0 means that it has never been placed

    def expected(self, tracks: Tracks, time_s: Floats | float) -> Places:
        """The places of silent tracks: first if they have driven on, and then if they wait."""
        places, elapsed_s = tracks["places"], np.maximum(time_s - tracks["seen_s"], 0)[:, None]
        speed_mps = places["mean"][..., 1]
        driving = self._ahead(places, speed_mps * elapsed_s)
        driving["covariance"] = self._spread(driving["covariance"], elapsed_s, MODE_ACCELERATIONS[1])
        waiting = self._ahead(places, np.minimum(speed_mps * elapsed_s, self._stopping_m(speed_mps)))
        sigmas = np.stack([self._stopping_m(last_mps := waiting["mean"][..., 1]) / 2, last_mps / 3], -1)
        waiting["covariance"] += sigmas[..., None] ** 2 * np.eye(2)
        waiting["mean"][..., 1] = 0
        share = tracks["waiting"] / np.maximum(tracks["driving"] + tracks["waiting"], 1e-300)
        driving["weight"] *= 1 - share[:, None]
        waiting["weight"] *= share[:, None]
        return np.hstack([driving, waiting])

    def _crossing_the_notch(self, excess_mps: Floats) -> Floats:
        """The chance that a vehicle this much above the slowest visible speed is below it a look later, or earlier."""
        return 2 * _STOPPING_CHANCE * ndtr(-excess_mps / (HARDEST_TURN_MPS2 * self.sweep_s))

    def _spread(self, covariance: Floats, elapsed_s: Floats, acceleration: Floats) -> Floats:
        dt = elapsed_s[..., None, None]
        motion, rate = np.eye(2) + dt * _DRIFT, np.square(self.acceleration_mps2 * acceleration)[..., None, None]
        return motion @ covariance @ motion.mT + rate * dt**_POWERS / _POWERS

    def _stopping_m(self, speed_mps: Floats) -> Floats:
        """From the last look at a vehicle to where it stops; and from there to the first look after."""
        return speed_mps * self.sweep_s / 2 + speed_mps**2 / (2 * HARDEST_TURN_MPS2)

    def _routes(self, tracks: Tracks, candidates: Candidates, reach_m: Floats) -> tuple[Integers, Floats, Floats]:
        """Each [pair, place, candidate] that a route joins; the distance along it; and its weight so far."""
        weight = tracks["places"]["weight"][..., None] * candidates["likelihood"][:, None]
        pair, place, candidate = indices = np.array(np.nonzero(weight))
        start, end = tracks["places"][pair, place], candidates[pair, candidate]
        ends = zip(start["edge"].tolist(), _rounded_up(reach_m[pair]).tolist(), end["edge"].tolist(), strict=True)
        routes = [self.placer.network.routes(edge, reach).get(goal, (0, 0)) for edge, reach, goal in ends]
        between_m, chance = np.reshape(routes, (-1, 2)).T
        driven_m, joined = between_m + end["mean"][:, 0] - start["mean"][:, 0], chance > 0
        return indices[:, joined], driven_m[joined], (weight[pair, place, candidate] * chance)[joined]

    def _ahead(self, places: Places, distance_m: Floats) -> Places:
        """The likeliest places that lie `distance_m` beyond these."""
        network, result, reach_m = self.placer.network, np.zeros(places.shape, PLACE), _rounded_up(distance_m)
        for row, own in enumerate(places):
            found = []
            for place in np.flatnonzero(own["weight"] > 0.01).tolist():
                weight, edge, (along_m, speed_mps), covariance = own[place].item()
                along_m = max(float(along_m + distance_m[row, place]), 0.0)
                found += [
                    (weight * chance, goal, (along_m - start_m, speed_mps), covariance)
                    for goal, (start_m, chance) in network.routes(edge, reach_m.item(row, place)).items()
                    if start_m <= along_m < start_m + network.length_m.item(goal)
                ]
            found = sorted(found, key=lambda each: -each[0])[:PLACES]
            result[row, : len(found)] = found
        return result


def chance_of(tracks: Tracks, doing: str) -> Floats:
    """That each vehicle is "driving", or "waiting". One that is overdue may also have gone."""
    return tracks[doing] / (tracks["driving"] + tracks["waiting"] + SILENCE_CHANCE * tracks["coasting"] + 1e-300)


def _rounded_up(reach_m: Floats) -> Floats:
    """To few different lengths, so that the routes are found in the cache."""
    return 2 ** np.ceil(np.log2(reach_m + 2 * _QUEUE_M))
