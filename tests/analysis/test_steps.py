"""Range profiles and range-Doppler maps, against the true ranges and speeds."""

import numpy as np
import pytest

from sim_radar import simulate
from stream_proc import InputError, range_doppler, range_profiles
from tests.analysis.support import two_prfs

STARING = {"look_deg": 60, "scan_rate_deg_s": 0, "scan_half_width_deg": 0}


def flight(radial_mps):
    target = {"range_m": 15450, "snr_db": 70, "time_s": 0.2, "radial_mps": radial_mps}
    return simulate(duration_s=0.4, antenna=STARING, targets=[target])


@pytest.mark.parametrize("walk", [True, False])
def test_a_profile_peaks_at_the_true_range_of_each_pulse(walk):
    fixed = flight(0)
    profiles = range_profiles(fixed.pulses, fixed.radar, {"walk": {"enabled": walk}})
    place_m = fixed.simulator.targets.position_m(np.zeros(1))[0, 0]
    true_m = np.linalg.norm(fixed.pulses.navigation.position_m - place_m, axis=1)
    column_m, cell_m = abs(profiles.sel(channel=0)).idxmax("range_m"), float(profiles.range_m.diff("range_m")[0])
    assert np.ptp(true_m) > 5 * cell_m and abs(column_m + profiles.walk_m - true_m).max() < 0.6 * cell_m
    assert np.ptp(column_m.values) < 1.1 * cell_m if walk else abs(profiles.walk_m).max() < 1e-6


def test_a_span_of_time_has_the_values_of_the_whole():
    fixed, unwalked = flight(0), {"walk": {"enabled": False}}
    part = range_profiles(fixed.batches(), fixed.radar, unwalked, start_s=0.21, stop_s=0.3)
    assert list(part.pulse) == list(range(525, 750))
    np.testing.assert_array_equal(part, range_profiles(fixed.pulses, fixed.radar, unwalked)[525:750])
    with pytest.raises(InputError, match="no pulses"):
        range_profiles(fixed.pulses, fixed.radar, start_s=5)


@pytest.mark.parametrize("radial_mps", [-7, 12])
def test_a_mover_lies_at_its_range_and_speed(radial_mps):
    mover = flight(radial_mps)
    power_db = range_doppler(mover.pulses, mover.radar, time_s=0.2, cpi_pulses=256)
    peak = power_db[power_db.argmax(...)]
    assert peak.time_s == 0.2 and peak > 40 and abs(power_db.median()) < 3
    assert abs(peak.range_m - 15450) < mover.radar.range_resolution_m / 2
    assert abs(peak.radial_speed_mps - radial_mps) < 0.6 * mover.radar.blind_speed_mps / 256


def test_a_cpi_keeps_clear_of_the_ends_and_of_gaps():
    mover = flight(12)
    broken = [mover.pulses.between(0, 300), mover.pulses.between(700, 1000)]
    for pulse, middle in ((0, 64), (290, 236), (710, 764), (1000, 936)):
        assert range_doppler(broken, mover.radar, time_s=pulse / 2500).time_s == pytest.approx(middle / 2500)
    for time_s in (0.2, 9, -1, np.nan):
        with pytest.raises(InputError, match="no 128 unbroken pulses"):
            range_doppler(broken, mover.radar, time_s=time_s)
    with pytest.raises(InputError, match="power of two"):
        range_doppler(broken, mover.radar, time_s=0.1, cpi_pulses=100)


def test_the_steps_follow_a_change_of_mode():
    radar, batches = two_prfs()
    profiles = range_profiles(batches, radar, start_s=0.999, stop_s=1.101)
    np.testing.assert_allclose(profiles.time_s, [0.999, 0.9995, 1.1, 1.1 + 1 / 1500])
    power_db = range_doppler(batches, radar, time_s=1.5)
    peak = power_db[power_db.argmax(...)]
    assert peak.time_s == pytest.approx(1.5) and abs(peak.range_m - 26) < 1 and abs(peak.radial_speed_mps - 4) < 0.1
