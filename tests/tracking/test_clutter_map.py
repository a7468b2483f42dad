import numpy as np

from stream_proc.radar.modes import Timeline
from stream_proc.tracking.clutter_map import ClutterMap
from tests.stages.support import simulator

RADAR = simulator().radar  # a sweep takes a second


def report(time_s, range_m, speed_mps):
    place = {"range_m": range_m, "bearing_deg": 90.0, "east_m": range_m, "north_m": 0.0, "up_m": 0.0}
    when = {"time_s": time_s, "pulse": round(time_s * RADAR.prf_hz), "sweep": int(time_s), "antenna_m": [0.0] * 3}
    sigmas = {"range_sigma_m": 1.3, "bearing_sigma_deg": 0.2, "speed_sigma_mps": 0.4}
    return place | when | sigmas | {"radial_speed_mps": speed_mps, "snr_db": 25.0, "antenna_velocity_mps": [0.0] * 3}


def test_a_column_of_cars_is_kept_though_it_fills_the_same_places():
    cars = [report(t + 0.5, 9000.0 + 20 * (n + t), 20.0) for t in range(10) for n in range(20)]
    assert ClutterMap(Timeline(RADAR), False).sift(cars) == (cars, [])


def test_what_stays_is_rejected_from_its_third_look_whatever_the_batches_and_restarts():
    rng = np.random.default_rng(0)
    reports = [report(t + 0.5, 9000 + rng.normal(0, 0.5), rng.choice([-1, 1]) * rng.uniform(9, 19)) for t in range(12)]
    whole = ClutterMap(Timeline(RADAR), False).sift(reports)
    assert whole[0] == reports[:2] and {each["reason"] for each in whole[1]} == {"persistent"}
    state, kept = "", []
    for each in reports:
        clutter_map = ClutterMap(Timeline(RADAR), False, state)
        kept, state = kept + clutter_map.sift([each])[0], clutter_map.state()
    assert kept == whole[0]


def test_a_place_is_forgotten():
    reports = [report(time_s, 9000.0, 12.0) for time_s in (0.5, 1.5, 2.5, 20.5)]
    assert ClutterMap(Timeline(RADAR), False).sift(reports)[0] == [*reports[:2], reports[3]]
