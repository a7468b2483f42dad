"""The `wideband` detector in the pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from sim_radar.scenario import Scenario, load_scenario
from stream_proc.context import Context
from stream_proc.errors import InputError
from stream_proc.pipeline import Pipeline
from stream_proc.settings import Settings
from stream_proc.stages.mti import Mti
from tests.detection.long_aperture.support import (
    MICROWAVE,
    SMALL,
    changed,
    detect,
    errors_in_sigmas,
    paired,
    record,
)

METHOD = {"method": "wideband"}
SETTINGS = {"mti": METHOD, "wideband": {"max_speed_mps": 5}}
# Time, range, radial and across speed. All are inside the clutter's Doppler band; two cross where searches meet.
MOVERS = [(3.0, 1470, 3, 2), (6.0, 1480, -2, -3), (7.1, 1490, 4, 0), (8.4, 1510, -3.5, 1), (10.0, 1520, 2.5, -2)]
TARGETS = [{"time_s": t, "range_m": r, "radial_mps": v, "across_mps": a, "snr_db": 28} for t, r, v, a in MOVERS]
TARGETS += [{"time_s": 5.0, "range_m": 1500, "snr_db": 60}, {"time_s": 9.0, "range_m": 1530, "snr_db": 45}]
SCENE = changed(
    SMALL,
    duration_s=14,
    targets=TARGETS,
    clutter={"cnr_db": 15, "scatterers": 800},
    antenna={"mismatch_db": 0.5, "mismatch_deg": 8},
)


@pytest.fixture(scope="module")
def run():
    radar, pulses, crossings = record(SCENE)
    return radar, pulses, crossings, detect(radar, pulses, **SETTINGS)[0]


def check(detections, crossings):
    pairs = paired(detections, crossings)
    assert sorted(true.target for _, true in pairs) == sorted(true.target for true in crossings if true.moving)
    for detection, true in pairs:
        assert detection["velocity_mps"] == pytest.approx(true.velocity_mps, abs=0.7)
    errors = np.array([errors_in_sigmas(*pair) for pair in pairs])
    assert np.abs(errors).max() < 3.5
    return errors


def test_each_slow_mover_is_reported_once_and_within_its_error_bars(run):
    _, _, crossings, detections = run
    assert np.sqrt(np.mean(check(detections, crossings) ** 2)) > 0.3


def test_the_curve_peaks_at_the_report(run):
    for detection in run[3]:
        curve = detection["curve"]
        assert abs(curve["offset_deg"][np.argmax(curve["snr_db"])]) < 0.5
        assert np.polyval(curve["fit"], 0) == pytest.approx(detection["snr_db"], abs=0.2)


def test_two_channels_looking_left_and_ahead_from_a_swaying_aircraft():
    antenna, flight = {"look_deg": -86, "channel_offsets_m": [0, 1]}, {"heading_deg": 130, "sway_m": 0.3}
    targets = [{**TARGETS[0], "time_s": 4.0, "snr_db": 35}, TARGETS[5]]
    radar, pulses, crossings = record(changed(SCENE, duration_s=8, antenna=antenna, flight=flight, targets=targets))
    check(detect(radar, pulses, **SETTINGS)[0], crossings)


def test_a_microwave_mover_beyond_the_fold_of_the_prf():
    mover = {"time_s": 1.0, "radial_mps": -7.0, "across_mps": 2.0, "snr_db": 30}
    radar = {"bandwidth_hz": 300e6, "sample_rate_hz": 6.4e6, "samples_per_pulse": 64, "prf_hz": 600}
    header, pulses, crossings = record(changed(MICROWAVE, duration_s=1.9, radar=radar, targets=[mover]))
    assert header.blind_speed_mps < 7
    check(detect(header, pulses, mti=METHOD, wideband={"max_speed_mps": 8, "depth_m": 5, "loss_db": 8})[0], crossings)


def test_a_burst_of_interference_hides_nothing_and_a_dead_channel_gives_a_notice(run):
    radar, pulses, crossings, _ = run
    pulses = replace(pulses, samples=pulses.samples.copy()).between(0, 7 * 80)
    pulses.samples[250] *= 1000
    assert detect(radar, pulses, **SETTINGS)[0][0]["range_m"] == pytest.approx(crossings[0].range_m, abs=2)
    pulses.samples[..., 1] = 0
    assert "Channel 1" in " ".join(detect(radar, pulses, **SETTINGS)[1])


def test_only_the_chosen_region_is_searched(run):
    radar, pulses, _, _ = run
    settings = {"max_speed_mps": 5, "range_m": 1475, "depth_m": 20}
    detections, _ = detect(radar, pulses, mti=METHOD, wideband=settings)
    assert [each["range_m"] for each in detections] == pytest.approx([1470, 1480], abs=2)
    detections, notices = detect(radar, pulses, mti=METHOD, wideband=settings | {"range_m": 3000})
    assert not detections
    assert "outside the swath" in notices.pop()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["wideband", "two-look"])
def test_silence_gives_nothing_and_a_turn_gives_a_notice(method):
    quiet = changed(SMALL, duration_s=5, radar={"noise": False})
    radar, silence, _ = record(quiet)
    stages = Pipeline(Context(radar, Settings(mti={"method": method}), imaged=False))  # `analyse` would refuse it
    assert stages.push(silence)[0].detections == stages.finish()[0].detections == [] and not stages.mti.notices
    detections, notices = detect(
        *record(changed(SMALL, duration_s=5, flight={"path": "orbit"}))[:2], mti={"method": method}
    )
    assert not detections
    assert "straight flight" in " ".join(notices)


@pytest.mark.parametrize(
    ("scenario", "settings", "reason"),
    [
        (Scenario(antenna={"channel_offsets_m": [0, 0.1]}), {}, "needs a fixed beam"),
        (changed(SMALL, antenna={"channel_offsets_m": [0]}), {}, "two or more channels"),
        (changed(SMALL, antenna={"look_deg": 45}), {}, "broadside"),
        (changed(SMALL, antenna={"beamwidth_deg": 1}), {}, "splits the beam"),
        (SMALL, {"max_speed_mps": 30}, "set it to 25 or less"),
        (SMALL, {"integration_s": 30}, "wideband.integration_s"),
        (SMALL, {"range_m": 5}, "does not reach the ground"),
        (MICROWAVE, {"max_speed_mps": 50, "loss_db": 0.5}, "pairs of bearing and relative speed"),
        (changed(MICROWAVE, radar={"samples_per_pulse": 100_000, "sample_rate_hz": 1e10}), {}, "GB"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(scenario, settings, reason):
    with pytest.raises(InputError, match=reason):
        Mti(Context(scenario.header(), Settings(mti=METHOD, wideband=settings)))


def test_the_bundled_scenario_is_the_low_frequency_radar_of_table_1():
    steps = Mti(Context(load_scenario("wideband").header(), Settings(mti=METHOD)))._detector.steps
    assert (steps.azimuth_m, steps.range_m, steps.bearing) == pytest.approx((0.68, 0.14, 0.064), rel=0.05)
