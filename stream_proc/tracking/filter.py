"""Kalman filters for many movers at once, as interacting multiple models (Blom and Bar-Shalom).

Each mover has one constant-velocity filter for each mode of driving: steady, bending, and turning hard.
The steady one averages the poor bearings down; the others keep hold of the mover at a corner.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stream_proc.arrays import Floats
from stream_proc.radar.geometry import wrap
from stream_proc.tracking.measurement import CROSS_SPEED, RADIAL_SPEED, Measurements

MODE_ACCELERATIONS = np.array([0.04, 0.25, 1.0])  # as shares of the hardest
_MODE_SHARES = np.array([0.6, 0.25, 0.15])  # of the time
_MODE_DURATION_S = 10.0
_WRONG_ALIAS_CHANCE = 0.03  # that a speed which a detection calls unambiguous is not
_PICKING_SIGMA = 0.2  # blind speeds: the nearest alias is then right 99 times in 100
_REPEATED = 10  # about so many detections in a row take the same alias, and together are worth one
_TINY = 1e-300
MODES = len(_MODE_SHARES)

_POSITION, _CROSS_TERMS, _VELOCITY, _DRIFT = (
    np.kron(block, np.eye(2)) for block in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]], [[0, 1], [0, 0]])
)


class State(NamedTuple):
    """What is known of each mover. A state is east, north, and their rates."""

    weight: Floats  # [mover, mode]
    mean: Floats  # [mover, mode, 4]
    covariance: Floats  # [mover, mode, 4, 4]

    def of(self, movers: np.ndarray) -> "State":
        return State(*(part[movers] for part in self))


def start(measurements: Measurements) -> State:
    """The state after one detection."""
    inverse = np.linalg.inv(measurements["matrix"])
    mean = inverse @ measurements["value"][..., None]
    variance = measurements["variance"].copy()
    variance[:, RADIAL_SPEED] += measurements["ambiguity_variance"]
    covariance = (inverse * variance[:, None]) @ inverse.mT
    weight = np.tile(_MODE_SHARES, (len(measurements), 1))
    return State(weight, mean[:, None, :, 0].repeat(MODES, 1), covariance[:, None].repeat(MODES, 1))


def predict(state: State, elapsed_s: Floats, acceleration_mps2: float) -> State:
    """Each mover, its own time later."""
    dt = elapsed_s[:, None, None]
    stay = np.exp(-dt / _MODE_DURATION_S)
    flow = (stay * np.eye(MODES) + (1 - stay) * _MODE_SHARES[:, None]) * state.weight[:, None]  # [mover, to, from]
    weight = np.maximum(flow.sum(-1), _TINY)
    mean, covariance = _blend(state, flow / weight[..., None])

    motion = (np.eye(4) + dt * _DRIFT)[:, None]
    # White acceleration that changes the speed by `acceleration_mps2` in one second.
    noise = (dt**3 / 3 * _POSITION + dt**2 / 2 * _CROSS_TERMS + dt * _VELOCITY)[:, None]
    noise = noise * np.square(acceleration_mps2 * MODE_ACCELERATIONS)[:, None, None]
    return State(weight, (motion @ mean[..., None])[..., 0], motion @ covariance @ motion.mT + noise)


def mode_weights(weight: Floats, elapsed_s: Floats) -> Floats:
    """Only the weights that `predict` gives."""
    stay = np.exp(-elapsed_s[:, None] / _MODE_DURATION_S)
    return stay * weight + (1 - stay) * _MODE_SHARES


def correct(state: State, measurements: Measurements) -> tuple[State, Floats, Floats]:
    """Each mover after its measurement; the log likelihood; and the least squared distance of a mode, in sigmas."""
    weight, mean, covariance = state
    log_weight, distance = np.log(np.maximum(weight, _TINY)), np.zeros_like(weight)
    # The rows' errors are independent, so they are applied one by one and no matrix is inverted.
    for row in range(4):
        used = measurements["has_velocity"][:, None] if row == CROSS_SPEED else np.True_
        if not used.any():
            continue
        sensitivity = measurements["matrix"][:, None, row]
        innovation = measurements["value"][:, None, row] - np.vecdot(sensitivity, mean)
        noise = np.where(used, measurements["variance"][:, None, row], np.inf)
        if row == RADIAL_SPEED:
            # A track whose speed is sharp enough picks the alias. Until then an ambiguous speed counts for little.
            doubt, blind_speed_mps = (measurements[key][:, None] for key in ("ambiguity_variance", "blind_speed_mps"))
            expected = np.vecdot(sensitivity, (covariance @ sensitivity[..., None])[..., 0])
            picks = (doubt == 0) | (expected < (_PICKING_SIGMA * blind_speed_mps) ** 2)
            log_weight += np.log(_WRONG_ALIAS_CHANCE) * ((np.abs(innovation) > blind_speed_mps / 2) & (doubt == 0))
            innovation = np.where(picks, wrap(innovation, blind_speed_mps), innovation)
            noise = noise + _REPEATED * doubt * ~picks
        mean, covariance, variance = _observe(mean, covariance, sensitivity, innovation, noise)
        distance += innovation**2 / variance
        log_weight -= np.where(used, np.log(2 * np.pi * variance) / 2, 0)
    weight, log_likelihood = _normalise(log_weight - distance / 2)
    return State(weight, mean, covariance), log_likelihood, distance.min(1)


def hide(state: State, sight: Floats, notch_mps: Floats, blind_speed_mps: float) -> tuple[State, Floats]:
    """Each mover if it is in the clutter notch, and the chance of that. `sight @ state` is its radial speed.

    Silence then measures the radial speed, as zero to within the notch: Koch's negative information.
    """
    innovation = wrap(-np.vecdot(sight[:, None], state.mean), blind_speed_mps)
    noise = notch_mps[:, None] ** 2 / 3
    mean, covariance, variance = _observe(state.mean, state.covariance, sight[:, None], innovation, noise)
    scale = np.sqrt(np.maximum(variance - noise, _TINY))
    inside = ndtr((innovation + notch_mps[:, None]) / scale) - ndtr((innovation - notch_mps[:, None]) / scale)
    weight, log_chance = _normalise(np.log(np.maximum(state.weight * inside, _TINY)))
    return State(weight, mean, covariance), np.exp(log_chance)


def estimate(state: State) -> tuple[Floats, Floats]:
    """The mean [mover, 4] and covariance [mover, 4, 4] over all modes."""
    mean, covariance = _blend(state, state.weight[:, None])
    return mean[:, 0], covariance[:, 0]


def normal(value: Floats, variance: Floats) -> Floats:
    return np.exp(-(value**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _observe(
    mean: Floats, covariance: Floats, sensitivity: Floats, innovation: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Kalman's update by one number: the new mean and covariance, and the variance that the innovation had."""
    spread = (covariance @ sensitivity[..., None])[..., 0]
    variance = np.vecdot(sensitivity, spread) + noise
    mean = mean + spread * (innovation / variance)[..., None]
    return mean, covariance - _outer(spread) / variance[..., None, None], variance


def _normalise(log_weight: Floats) -> tuple[Floats, Floats]:
    log_total = np.logaddexp.reduce(log_weight, axis=1)
    return np.exp(log_weight - log_total[:, None]), log_total


def _blend(state: State, shares: Floats) -> tuple[Floats, Floats]:
    """The moments of mixtures of the modes. `shares` is [mover, mixture, mode]."""
    origin = state.mean[:, :1]  # second moments about a point this near lose no digits
    offset = state.mean - origin
    mean = shares @ offset
    moments = shares @ (state.covariance + _outer(offset)).reshape(-1, MODES, 16)
    return origin + mean, moments.reshape(*mean.shape, 4) - _outer(mean)


def _outer(vector: Floats) -> Floats:
    return vector[..., :, None] * vector[..., None, :]
