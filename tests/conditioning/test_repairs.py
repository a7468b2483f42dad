"""Each repair against the same flight with a perfect radar."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from stream_proc.context import Context
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.pulses import Pulses
from stream_proc.settings import Settings
from stream_proc.settings.conditioning import RepairSettings
from stream_proc.stages.compress import Compress
from tests.conditioning.support import FLIGHTS, clean, compressed, flight, spoilt

PULSES = 2048
JUDGED = slice(1024, PULSES)  # the slower estimates have settled by then
FAULTS = {
    "pulsed_interference": {"radars": [{"power_db": 45, "prf_hz": 7137.3, "pulse_width_s": 0.3e-6}]},
    "narrowband_interference": {"carriers": [{"power_db": 25, "offset_hz": 3e6, "wander_hz": 2e3}]},
    "iq_imbalance": {"iq_gain_db": 1.0, "iq_phase_deg": 6},
    "leakage": {"leakage_db": 5, "iq_offset": [2, -1]},
    "gain": {"gain_step_db": 6, "gain_step_s": 0.13},
    "phase": {"phase_jitter_deg": 10},
    "holes": {"zeroed_share": 0.1, "zeroed_pulses": 2},
}


def floor_db(name, result):
    """The power clear of the clutter's Doppler band, where movers are sought, over that of the perfect radar."""

    def power(each):
        ground = phasor(2 * each.navigation.closed_m[JUDGED] / flight(name)[0].radar.wavelength_m)
        cpis = (each.samples[JUDGED, 0] / ground[:, None]).reshape(8, 128, -1)
        doppler = np.abs(np.fft.fft(cpis * np.hanning(128)[:, None], axis=1)) ** 2
        return doppler[:, 28:100].mean()

    return 10 * np.log10(power(result) / power(clean(name)))


@pytest.mark.parametrize("name", FLIGHTS)
def test_a_sound_stream_is_left_exactly_as_it_is_however_bright_its_echoes(name):
    off = {"repair": dict.fromkeys(RepairSettings.model_fields, False), "pointing": {"calibrate": False}}
    untouched = compressed(name, flight(name)[1], **off)
    assert not clean(name).counts
    np.testing.assert_array_equal(clean(name).samples, untouched.samples)
    np.testing.assert_array_equal(clean(name).navigation.bearing_deg, untouched.navigation.bearing_deg)


@pytest.mark.parametrize("name", ["matched", "dechirp"])
@pytest.mark.parametrize("repair", ["pulsed_interference", "narrowband_interference", "phase", "holes"])
def test_a_repair_restores_the_noise_floor_and_has_a_switch(name, repair):
    pulses = spoilt(name, PULSES, **FAULTS[repair])
    on, off = (compressed(name, pulses, repair={repair: switch}) for switch in (True, False))
    most_db = 1.5 if (name, repair) == ("dechirp", "narrowband_interference") else 0.5  # from 21 dB
    assert floor_db(name, on) < most_db and floor_db(name, off) > 2
    if repair == "holes":  # they are counted whether or not they are filled
        assert on.counts["blanked"] == off.counts["blanked"] == (~pulses.samples.any(axis=(1, 2))).sum() > 0
    else:
        assert on.counts[repair] and not off.counts[repair]


@pytest.mark.parametrize(
    "faults",
    [
        {"radars": [{"power_db": 36, "prf_hz": 3137.3, "pulse_width_s": 0.5e-6}]},
        {"carriers": [{"power_db": 10, "offset_hz": 3.0011e6}]},
    ],
)
def test_interference_is_found_under_stronger_clutter(faults):
    pulses, off = spoilt("town", PULSES, **faults), {"pulsed_interference": False, "narrowband_interference": False}
    assert floor_db("town", compressed("town", pulses)) < 2.5
    assert floor_db("town", compressed("town", pulses, repair=off)) > 7


def test_a_carrier_far_stronger_than_the_clutter_is_removed():
    pulses = spoilt("matched", PULSES, carriers=[{"power_db": 55, "offset_hz": 3e6, "wander_hz": 1e3}])
    assert floor_db("matched", compressed("matched", pulses)) < 1


@pytest.mark.parametrize("repair", ["iq_imbalance", "leakage"])
def test_the_receivers_own_signals_are_removed(repair):
    pulses, reference = spoilt("matched", **FAULTS[repair]), clean("matched").samples[3000:]
    on, off = (compressed("matched", pulses, repair={repair: switch}).samples[3000:] for switch in (True, False))
    on, off = (np.linalg.norm(each * np.vdot(each, reference) / np.vdot(each, each) - reference) for each in (on, off))
    assert on < off / 4


def test_a_spur_behind_a_dechirping_mixer_is_removed_from_the_first_pulse_on():
    sim, reference = flight("dechirp")[0], clean("dechirp").samples
    pulses = spoilt("dechirp", carriers=[{"power_db": 25, "offset_hz": 1.3e6, "wander_hz": 500, "after_mixer": True}])
    stage = Compress(Context(sim.radar, Settings()))
    batches = [*(stage.push(pulses.between(n, n + 100)) for n in range(0, 2500, 100)), stage.finish()]
    samples = np.concatenate([batch.samples for batch in batches if batch])
    np.testing.assert_array_equal(samples, compressed("dechirp", pulses).samples)
    assert np.linalg.norm((samples - reference)[:256]) < 0.25 * np.linalg.norm(reference[:256])


def test_a_spur_is_removed_from_pulses_that_another_radar_hit():
    spur = {"carriers": [{"power_db": 25, "offset_hz": 1.3e6, "wander_hz": 500, "after_mixer": True}]}
    radars = {"radars": [{"power_db": 55, "prf_hz": 7137.3, "pulse_width_s": 0.3e-6, "bandwidth_hz": 50e6}]}
    both = compressed("dechirp", spoilt("dechirp", PULSES, **spur | radars))
    assert both.counts["pulsed_interference"] > 100 and floor_db("dechirp", both) < 1


def test_leakage_is_removed_while_the_gain_steps():
    steps = {"gain_step_db": 6, "gain_step_s": 0.3}
    reference, leaking = (
        compressed("matched", spoilt("matched", **steps, **more)) for more in ({}, {"leakage_db": 10})
    )
    left = (leaking.samples - reference.samples)[3000:]
    assert np.linalg.norm(left) < 0.2 * np.linalg.norm(reference.samples[3000:])


def test_an_offset_is_removed_from_the_first_block_on_even_in_a_hover():
    result, reference = compressed("hover", spoilt("hover", 128, iq_offset=[20, -10])), clean("hover").samples[:128]
    assert np.linalg.norm(result.samples - reference) < 0.1 * np.linalg.norm(reference)


def test_the_estimates_are_the_faults_own_sizes():
    estimates = compressed("matched", spoilt("matched", PULSES, **FAULTS["iq_imbalance"] | FAULTS["phase"])).estimates
    assert estimates["iq_gain_db"] == pytest.approx(1.0, abs=0.15)
    assert estimates["iq_phase_deg"] == pytest.approx(6, abs=1)
    assert estimates["phase_jitter_deg"] == pytest.approx(10, rel=0.2)
    estimates = compressed("matched", spoilt("matched", PULSES, **FAULTS["gain"])).estimates
    assert abs(estimates["gain_step_db"]) == pytest.approx(6, abs=0.4)


@pytest.mark.parametrize(("name", "start"), [("dechirp", 0), ("high PRF", 1024)])
def test_a_second_channel_shows_a_vibration_inside_the_clutters_doppler_spread(name, start):
    reference = clean(name).samples[: start + 1024]
    pulses = spoilt(name, len(reference), vibrations=[{"frequency_hz": 90, "amplitude_m": 0.0006}])
    on, off = (compressed(name, pulses, repair={"phase": switch}).samples for switch in (True, False))
    on, off = (np.angle((each * reference.conj())[start:].sum(axis=(1, 2))).std() for each in (on, off))
    assert off == pytest.approx(4 * np.pi * 0.0006 / 0.03 / np.sqrt(2), rel=0.05) and on < off / 3


def test_gain_steps_are_undone():
    pulses, reference = spoilt("matched", PULSES, **FAULTS["gain"]), clean("matched").samples[:PULSES]
    for switch, low_db, high_db in ((True, 0, 0.4), (False, 5.9, 6.1)):
        samples = compressed("matched", pulses, repair={"gain": switch}).samples
        gain_db = 20 * np.log10(np.linalg.norm(samples, axis=2) / np.linalg.norm(reference, axis=2))
        assert low_db <= np.abs(np.diff(gain_db, axis=0)).max() < high_db


@pytest.mark.parametrize("snr_db", [65, 100])
def test_a_runner_who_outshines_the_ground_is_taken_for_no_fault(snr_db):
    scenario = load_scenario(Path(__file__).parents[1] / "estimation/cases/runner.toml")
    runner = scenario.targets[0].model_copy(update={"snr_db": snr_db})
    sim = Simulator(scenario.model_copy(update={"targets": (runner,)}))
    spectra = Compress(Context(sim.radar, Settings(), watched=False)).whole(sim.pulses(0, 1200))
    assert not any(block.counts for block in spectra.repairs)


def test_noisy_positions_are_smoothed():
    pulses = spoilt("matched", fix_rate_hz=100, position_noise_m=0.005)
    true_m = flight("matched")[1].navigation.position_m

    def blur_m(switch):
        """The error that is left in a CPI, but for the straight part, which only shifts the picture."""
        error_m = compressed("matched", pulses, repair={"path": switch}).navigation.position_m - true_m
        return signal.detrend(error_m[2000:].reshape(-1, 500, 3), axis=1).std()

    assert blur_m(True) < 0.0005 and blur_m(False) > 0.003


def test_a_vibration_that_the_log_has_measured_is_kept():
    sim, pulses = flight("matched")
    log, time_s = pulses.navigation.with_columns(), np.arange(len(pulses)) / sim.radar.prf_hz
    shaken_m = 0.001 * np.sin(2 * np.pi * 60 * time_s)
    sight_m = ground_point(log.position_m, log.bearing_deg, log.reference_range_m) - log.position_m
    log.position_m[:] += sight_m * (shaken_m / log.reference_range_m)[:, None]
    log.closed_m[:] += shaken_m
    samples = pulses.samples * phasor(2 * shaken_m / sim.radar.wavelength_m)[:, None, None]
    assert not compressed("matched", Pulses(0, samples, log)).counts


def test_a_thread_for_each_lane_changes_nothing():
    threaded = compressed("dechirp", flight("dechirp")[1], replicas={"count": 3})
    np.testing.assert_array_equal(threaded.samples, clean("dechirp").samples)


def test_missing_pulses_are_bridged_and_marked():
    sim, pulses = flight("matched")
    stage = Compress(Context(sim.radar, Settings()))
    assert stage.push(pulses.between(0, 100)) is None
    spectra = stage.push(pulses.between(140, 256))
    assert [gap for block in spectra.repairs for gap in block.gaps] == [[100, 28], [128, 12]]
    assert np.flatnonzero(spectra.navigation.column("received") == 0).tolist() == list(range(100, 140))
    np.testing.assert_allclose(spectra.navigation.position_m, pulses.navigation.position_m[:256], atol=1e-6)


def test_a_receiver_that_gives_only_zeros_or_nan_is_blanked():
    pulses = flight("matched")[1].between(0, 256)
    samples = np.zeros_like(pulses.samples)
    samples[128:] = np.nan
    result = compressed("matched", Pulses(0, samples, pulses.navigation))
    assert result.counts == {"blanked": 256} and not result.samples.any()
