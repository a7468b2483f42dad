"""A detection as a linear measurement of a mover's state: east, north, and their rates."""

import numpy as np
from numpy.typing import NDArray

from stream_proc.messages import Detection
from stream_proc.radar.geometry import direction

# The rows of a measurement. Their errors are independent, which those of east, north and speed are not.
ALONG, ACROSS, RADIAL_SPEED, CROSS_SPEED = range(4)

CROSS_SPEED_SIGMA_MPS = 12.0  # of traffic in general: all that one crossing of the beam says about it
# The bearing of a vehicle that fades as the beam crosses it, or shares its cell with another, strays beyond its bar.
STRAY_CHANCE, STRAY_BEAMWIDTHS = 0.05, 0.15
_LASTING_SIZE = 0.7  # of a vehicle's range error bar: half its variance is the body's shape, and half is fading
_LEAST_SIGMA_M = 0.1
_LEAST_SIGMA_MPS = 0.05
_APERTURE_SIGMA_MPS = 2.0  # of the cross speed that a long aperture measures

MEASUREMENT = np.dtype(
    [
        ("pulse", "<i8"),
        ("sweep", "<i8"),
        ("time_s", "<f8"),
        ("antenna_m", "<f8", 3),
        ("antenna_velocity_mps", "<f8", 3),
        ("range_m", "<f8"),
        ("position_m", "<f8", 3),
        ("radial_speed_mps", "<f8"),
        ("min_speed_mps", "<f8"),
        ("blind_speed_mps", "<f8"),
        ("has_velocity", "?"),
        ("matrix", "<f8", (4, 4)),  # value = matrix @ state + noise
        ("value", "<f8", 4),
        ("variance", "<f8", 4),
        ("ambiguity_variance", "<f8"),  # of the radial speed, from a Doppler ambiguity that is not resolved
        ("stray_m2", "<f8"),  # what is added to the variance across, if it has strayed
        ("bias", "<f8", (4, 4)),  # the covariance of the part of its error that the next detection will share
    ]
)
Measurements = NDArray[np.void]
_COPIED = ("pulse", "sweep", "time_s", "antenna_m", "antenna_velocity_mps", "range_m", "radial_speed_mps")


def measure(detections: list[Detection], blind_speed_mps: float = np.nan) -> Measurements:
    """Linearises each detection about its own position. `blind_speed_mps` serves for those that give none."""

    def column(key: str) -> np.ndarray:
        return np.array([detection[key] for detection in detections], float)

    result = np.zeros(len(detections), MEASUREMENT)
    for key in (*_COPIED, "min_speed_mps"):
        result[key] = column(key)
    result["blind_speed_mps"] = [each.get("blind_speed_mps", blind_speed_mps) for each in detections]
    result["position_m"] = [(each["east_m"], each["north_m"], each["up_m"]) for each in detections]
    result["has_velocity"] = has_velocity = np.array([bool(each.get("velocity_mps")) for each in detections])
    velocity_mps = np.array([each.get("velocity_mps") or (0.0, 0.0) for each in detections])
    platform_mps = result["antenna_velocity_mps"][:, :2]

    position_m, range_m = result["position_m"][:, :2], result["range_m"]
    along = direction(column("bearing_deg"))[:, :2]
    across = along[:, ::-1] * (1, -1)
    ground_range_m = np.maximum(np.hypot(*(position_m - result["antenna_m"][:, :2]).T), 0.05 * range_m)
    cos_depression = ground_range_m / range_m
    across_m = np.vecdot(across, position_m)
    across_sigma_m = np.maximum(ground_range_m * np.radians(column("bearing_sigma_deg")), _LEAST_SIGMA_M)

    # The radar measures Doppler, and the platform's share of it was taken off at the reported bearing. So a
    # mover that is really to one side of that bearing has a reported speed that is off by this much a metre.
    coupling_per_s = -np.vecdot(platform_mps, across) / range_m

    matrix, value, variance = result["matrix"], result["value"], result["variance"]
    matrix[:, ALONG, :2] = along
    value[:, ALONG] = np.vecdot(along, position_m)
    sagitta_m = across_sigma_m**2 / (2 * ground_range_m)  # the error bar is an arc, taken here as straight
    variance[:, ALONG] = (column("range_sigma_m") / cos_depression) ** 2 + 3 * sagitta_m**2 + _LEAST_SIGMA_M**2

    matrix[:, ACROSS, :2] = across
    value[:, ACROSS] = across_m
    variance[:, ACROSS] = across_sigma_m**2

    matrix[:, RADIAL_SPEED, :2] = coupling_per_s[:, None] * across
    matrix[:, RADIAL_SPEED, 2:] = cos_depression[:, None] * along
    value[:, RADIAL_SPEED] = result["radial_speed_mps"] + coupling_per_s * across_m
    alias_variance = np.array([each.get("alias_sigma_mps", each["speed_sigma_mps"]) for each in detections], float) ** 2
    result["ambiguity_variance"] = column("speed_sigma_mps") ** 2 - alias_variance
    doppler_variance = np.maximum(alias_variance - (coupling_per_s * across_sigma_m) ** 2, 0)
    leak_mps = CROSS_SPEED_SIGMA_MPS * across_sigma_m / range_m  # of the mover's cross speed, by the bearing error
    variance[:, RADIAL_SPEED] = doppler_variance + leak_mps**2 + _LEAST_SIGMA_MPS**2

    matrix[:, CROSS_SPEED, 2:] = across
    value[:, CROSS_SPEED] = np.vecdot(across, velocity_mps)
    variance[:, CROSS_SPEED] = np.where(has_velocity, _APERTURE_SIGMA_MPS, CROSS_SPEED_SIGMA_MPS) ** 2

    # The antenna's pointing changes slowly, and a vehicle shows much the same side from sweep to sweep.
    pointing_m = ground_range_m * np.radians([each.get("pointing_sigma_deg", 0.0) for each in detections])
    size_m = [_LASTING_SIZE * each["range_sigma_m"] * bool(each.get("extent_m")) for each in detections]
    turned = pointing_m[:, None] * np.hstack([across, -(coupling_per_s / cos_depression)[:, None] * along])
    shifted = (size_m / cos_depression)[:, None] * matrix[:, ALONG]
    result["bias"] = sum(each[:, :, None] * each[:, None, :] for each in (turned, shifted))
    return result
