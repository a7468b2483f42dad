"""One vehicle gives one report, two give two, and the error bars hold what size and pointing add."""

from dataclasses import replace

import numpy as np
import pytest

from stream_proc.estimation.fit import Measurer
from stream_proc.radar.antenna import Pattern
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages.locate import Locate
from stream_proc.stages.mti import Mti
from tests.stages.support import context, profiles, run, simulator

CLEAN = {"repair": {"phase": False}, "pointing": {"calibrate": False}}


def points(*ranges_m, radial_mps=13, snr_db=30, **more):
    return [{"range_m": 15_500 + each, "radial_mps": radial_mps, "snr_db": snr_db, **more} for each in ranges_m]


def detections(targets, **scenario):
    return sorted(run(simulator(targets=targets, **scenario)).detections, key=lambda each: each["range_m"])


def test_a_lorry_is_one_report_at_its_middle_with_its_length_and_a_point_has_none():
    lorry, point = detections(points(-7, -2.3, 3, 7) + points(200))
    assert lorry["extent_m"] == pytest.approx(14, abs=1.5) and lorry["snr_db"] == pytest.approx(35.3, abs=1.5)
    assert abs(lorry["range_m"] - 15_500) < 0.7 < lorry["range_sigma_m"] < 4
    assert point["extent_m"] == 0 and point["range_sigma_m"] == pytest.approx(4.5 / 12**0.5, abs=0.05)


def test_a_long_vehicle_is_found_on_the_sum_of_cells_that_are_each_too_faint():
    places_m = range(-270, 300, 60)
    speeds_mps = np.linspace(9.5, 17, len(places_m))
    parts = [
        points(*(at + np.arange(-8, 9, 4)), radial_mps=speed, snr_db=13)
        for at, speed in zip(places_m, speeds_mps, strict=True)
    ]
    sim = simulator(targets=[part for vehicle in parts for part in vehicle])
    assert len(run(sim, mti={"false_alarm_rate": 1e-4}).detections) in (8, 9, 10)
    assert len(detections([vehicle[2] for vehicle in parts])) <= 2


def test_a_column_hides_none_of_its_members():
    places_m = np.arange(-150, 151, 25)
    snrs_db = np.where(np.arange(len(places_m)) % 4 == 2, 24, 38)
    targets = [points(at, snr_db=float(snr_db))[0] for at, snr_db in zip(places_m, snrs_db, strict=True)]
    targets = [each | {"radial_mps": 13 + 0.06 * (n % 3)} for n, each in enumerate(targets)]
    found = detections(targets, clutter={"cnr_db": 15})
    assert [each["range_m"] - 15_500 for each in found] == pytest.approx(places_m, abs=1)


@pytest.mark.parametrize("other_mps", [-13, 16])
def test_cars_that_pass_each_other_are_two(other_mps):
    found = detections(points(0, snr_db=35) + points(1, radial_mps=other_mps, snr_db=27))
    assert sorted(each["radial_speed_mps"] for each in found) == pytest.approx(sorted([13, other_mps]), abs=0.5)


@pytest.mark.parametrize(
    "faults",
    [
        {"vibrations": [{"frequency_hz": 110, "amplitude_m": 0.0006}]},
        {"vibrations": [{"frequency_hz": 600, "amplitude_m": 0.0004}]},  # puts the building's outside the clutter
        {"ripple_deg": 18, "ripple_cycles": 9},
        {"zeroed_share": 0.02, "zeroed_pulses": 6},
    ],
    ids=["propeller", "fast vibration", "ripple", "holes"],
)
def test_copies_of_strong_echoes_are_not_reported(faults):
    targets = points(-100, snr_db=50) + points(60, radial_mps=-11, snr_db=40) + points(200, radial_mps=0, snr_db=55)
    sim = simulator(targets=targets, faults=faults)
    batches = list(sim.batches(500))
    result = run(sim, batches, **CLEAN)
    assert "zeroed_share" in faults or len(run(sim, batches, locate={"cluster": False}, **CLEAN).detections) > 3
    assert [round(each["range_m"]) for each in sorted(result.detections, key=lambda each: each["range_m"])] == [
        15_400,
        15_560,
    ]


def test_a_candidate_beside_a_strong_mover_is_measured_at_that_mover_or_not_at_all():
    sim = simulator(targets=points(0, snr_db=50, time_s=0.5))
    mti, measure, ranges_m = Mti(context(sim)), Measurer(context(sim)), []
    chips = mti.push(profiles(sim, 0, 2500)).chips + mti.finish().chips
    chip = max(chips, key=lambda each: np.abs(each.samples).max())
    cell_m = RangeGrid.of(sim.radar).cell_m
    for off_m in np.arange(-9, 9, 0.5):
        moved = replace(chip, points_m=chip.points_m + np.array([off_m, 0, 0]), places=chip.places + off_m / cell_m)
        ranges_m += [found.range_m for found in measure(moved) if found.snr_db > max(found.threshold_db, 30)]
    assert len(ranges_m) >= 10 and ranges_m == pytest.approx([15_500] * len(ranges_m), abs=0.3)


def test_a_hole_in_the_pulses_does_not_move_a_crossing():
    sim = simulator(targets=points(0, snr_db=45, time_s=0.5))
    pulses = sim.pulses(0, 2500)
    pulses.samples[1300:1360] = 0
    [found] = run(sim, [pulses], locate={"least_length_m": 0}).detections
    assert abs(found["bearing_deg"] - sim.truth().crossings[0].bearing_deg) < 3 * found["bearing_sigma_deg"] < 0.05


def test_the_doubt_of_the_pointing_widens_the_bearing_and_the_speed():
    sim = simulator(targets=points(0, snr_db=40))
    batch, mti, locate = profiles(sim, 0, 2500), Mti(context(sim)), Locate(context(sim, locate={"least_length_m": 0}))
    unsure = replace(batch, navigation=batch.navigation.with_columns(pointing_sigma_deg=0.3))
    [found] = (
        locate.push(mti.push(unsure)).detections + locate.push(mti.finish()).detections + locate.finish().detections
    )
    assert (found["pointing_sigma_deg"], found["bearing_sigma_deg"]) == pytest.approx((0.3, 0.3), abs=0.005)
    assert found["speed_sigma_mps"] == pytest.approx(sim.radar.speed_mps * np.radians(0.3), rel=0.08)


def test_a_measured_pattern_places_movers_in_a_lopsided_beam():
    sim, angle_deg = simulator(targets=points(0, snr_db=45, time_s=0.5), duration_s=2), np.linspace(-9, 9, 181)
    pulses = sim.pulses(0, 5000)
    # The beam's peak is 0.5 degrees clockwise of what is logged as its boresight.
    logged = replace(
        pulses, navigation=pulses.navigation.with_columns(antenna_bearing_deg=pulses.navigation.bearing_deg - 0.5)
    )
    pattern = Pattern(angle_deg=tuple(angle_deg), gain_db=tuple(-12 * ((angle_deg - 0.5) / 3) ** 2))
    errors_deg = []
    for given in (None, pattern):
        sim.radar = sim.radar.model_copy(update={"bearing_pattern": given})
        found = run(sim, [logged], **CLEAN).detections
        sights_m = np.array([each.east_m + 1j * each.north_m for each in sim.truth().crossings])
        errors_deg.append(
            np.degrees(np.abs([each["east_m"] + 1j * each["north_m"] for each in found] - sights_m) / 15e3)
        )
    assert errors_deg[0] == pytest.approx([0.5, 0.5], abs=0.05) and errors_deg[1].max() < 0.05


def test_thresholds_follow_the_antenna():
    gaussian = Lobe.of(simulator().radar.antenna)
    assert (gaussian.rms_width, gaussian.core_width) == pytest.approx((0.3003, 0.622), abs=0.003)


@pytest.mark.parametrize(
    "scenario",
    [
        {"antenna": {"elevation_beamwidth_deg": 1.5, "pattern_in_header": True}},
        {"antenna": {"channel_offsets_m": [-0.11, 0, 0.11]}, "clutter": {"cnr_db": 10}},
        {"antenna": {"scan_rate_deg_s": 0}, "flight": {"speed_mps": 0}},
    ],
    ids=["elevation pattern", "three channels", "fixed"],
)
def test_a_calibrated_radar_gives_cross_sections(scenario):
    targets = [{"range_m": range_m, "radial_mps": 12, "rcs_dbsm": 20} for range_m in (15_250, 15_750)]
    found = detections(targets, power={"peak_w": 400, "gain_db": 30.5, "noise_figure_db": 4}, **scenario)
    assert len(found) >= 2 and [each["rcs_dbsm"] for each in found] == pytest.approx([20] * len(found), abs=0.8)
