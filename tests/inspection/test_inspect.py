"""Each finding, proven by spoiling a sound recording."""

import hashlib
import json
import signal
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import rasterio

from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from stream_proc import process
from stream_proc.cli.inspect import inspect
from stream_proc.context import Context, ground_of
from stream_proc.formats.recording import RecordingWriter
from stream_proc.inspection.diagnosis import Diagnosis
from stream_proc.inspection.outcome import refuse_blank, why_empty
from stream_proc.inspection.probe import Probe, probe_numbers
from stream_proc.inspection.stream import StreamCheck
from stream_proc.radar.geometry import bearing_of
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses
from stream_proc.settings import Settings
from tests.formats.support import refusal, run

RECEIVERS = {
    "matched": {"samples_per_pulse": 256, "pulse_width_s": 2e-6},
    "dechirp": {"samples_per_pulse": 128, "pulse_width_s": 16e-6, "sample_rate_hz": 8e6, "chirp_sign": -1},
    "deskewed": {"samples_per_pulse": 128, "pulse_width_s": 16e-6, "sample_rate_hz": 8e6},
}


@cache
def simulated(receiver="matched", look_deg=50, cnr_db=15, reflector_db=50, synthesis="scatterers"):
    simulator = Simulator(
        Scenario(
            duration_s=0.12,
            radar={"receiver": receiver, **RECEIVERS[receiver]},
            antenna={"look_deg": look_deg, "scan_rate_deg_s": 0},
            clutter={"cnr_db": cnr_db, "synthesis": synthesis, "scatterers": 3000},
            targets=[{"snr_db": reflector_db, "time_s": 0.06, "range_m": 15530}, {"snr_db": 35, "radial_mps": 14}],
        )
    )
    return simulator.radar, simulator.pulses(0, 300)


def spoil(radar, pulses, faults):
    samples, table = pulses.samples.copy(), pulses.navigation.table.copy()
    if "Chirp sign" in faults:
        radar = radar.model_copy(update={"chirp_rate_hz_per_s": -radar.chirp_rate_hz_per_s})
    if "I and Q" in faults:
        samples = samples.imag + 1j * samples.real
    if "Doppler centroid" in faults:
        table[:, 3] += 2 * radar.beamwidth_deg
    if "Clipping" in faults:
        limit = 3 * samples.real.std()
        samples = samples.view(np.float32).clip(-limit, limit).view(np.complex64)
    if "Samples" in faults:
        samples[7, 5] = np.nan
    return radar, Pulses(0, samples, Navigation(table))


def findings(radar, pulses, **settings):
    diagnosis = Diagnosis(Context(radar, Settings(**settings), ground_of(radar, Settings(**settings))))
    diagnosis.add(Probe.of(pulses, probe_numbers(radar, 0, len(pulses))))
    return {finding.subject: finding for finding in diagnosis.findings()}


def verdicts(radar, pulses):
    return {subject: finding.verdict for subject, finding in findings(radar, pulses).items()}


def warned(radar, pulses):
    return {subject for subject, verdict in verdicts(radar, pulses).items() if verdict == "warning"}


def saved(folder, radar, pulses):
    with RecordingWriter(folder / "rec", radar) as writer:
        writer.write(pulses)
    return writer.path


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_sound_recording_passes_every_check(receiver):
    assert set(verdicts(*simulated(receiver)).values()) == {"ok"}


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(
    "faults",
    [{"Chirp sign"}, {"I and Q"}, {"I and Q", "Chirp sign"}, {"Doppler centroid"}, {"Clipping"}, {"Samples"}],
    ids=lambda faults: " + ".join(sorted(faults)),
)
def test_each_fault_gets_its_own_warning_and_no_other(receiver, faults):
    assert warned(*spoil(*simulated(receiver), faults)) == faults


def test_the_advice_on_a_swap_cures_it():
    radar, pulses = spoil(*simulated(), {"I and Q"})
    assert "set conjugate to true" in findings(radar, pulses)["I and Q"].text
    radar = radar.model_copy(update={"conjugate": True})
    assert not warned(radar, pulses)
    assert "set conjugate to false" in findings(radar, simulated()[1])["I and Q"].text


def test_what_the_conditioning_repairs_is_no_wrong_header():
    radar, pulses = simulated()
    samples, pulse = pulses.samples.copy(), np.arange(len(pulses))[:, None]
    level = samples.std()
    samples[..., 0] += level * np.exp(2j * np.pi * (0.137 * np.arange(256) + 0.3 * pulse)) + level / 2  # a carrier
    samples[::7, 40:70] += 20 * level  # another radar
    samples[100:200] *= 2
    samples[145:155] = 0
    found = verdicts(radar, Pulses(0, samples, pulses.navigation))
    assert "warning" not in found.values() and found["Doppler centroid"] == found["I and Q"] == "ok"

    askew = pulses.navigation.with_columns(antenna_bearing_deg=pulses.navigation.bearing_deg - 2)
    found = findings(radar, Pulses(0, pulses.samples, askew))
    assert "warning" not in {each.verdict for each in found.values()} and found["Doppler centroid"].verdict == "note"
    assert float(found["Doppler centroid"].measured.split()[2]) == pytest.approx(2, abs=0.4)
    for pointing, verdict in (({"calibrate": False}, "warning"), ({"offset_deg": 2}, "ok")):
        assert (
            findings(radar, Pulses(0, pulses.samples, askew), pointing=pointing)["Doppler centroid"].verdict == verdict
        )


@pytest.mark.parametrize(
    ("stored", "read", "zero", "fix"),
    [
        (">i2", "<i2", 0, "_le and _be"),
        ("<i2", "<u2", 2**15, "i and u"),
        ("i1", "u1", 2**7, "i and u"),
        ("<f4", "<i2", 0, "cf32_le"),
        ("<i2", "<f4", 0, "type and byte order"),
        (">f4", "<f4", 0, "type and byte order"),
        ("<i2", "<i2", 0, None),
        ("<i4", "<i4", 0, None),
    ],
)
@pytest.mark.parametrize("deviation", [3.0, 25.0, 5000.0])
def test_a_wrong_datatype_is_the_only_warning(stored, read, zero, fix, deviation):
    radar, pulses = simulated()
    parts = pulses.samples[..., None].view(np.float32)
    parts = parts * min(deviation, 25 if stored == "i1" else np.inf) / parts.std()
    values = (parts if "f" in stored else np.rint(parts)).astype(stored).ravel().view(read)
    if np.dtype(read).itemsize <= 2:
        samples = (np.resize(values, parts.shape).astype(int) - zero).astype(np.int16)
    else:
        samples = np.resize(values, parts.shape).astype(np.float32).view(np.complex64)[..., 0]
    found = findings(radar, Pulses(0, samples, pulses.navigation)).values()
    assert [fix in each.text for each in found if each.verdict == "warning"] == ([True] if fix else [])


def test_swapped_wide_integers_fill_their_range():
    radar, pulses = simulated()
    values = np.rint(pulses.samples.view(np.float32) * 1e4 / pulses.samples.std()).astype(">i4").view("<i4")
    assert warned(radar, Pulses(0, values.astype(np.float32).view(np.complex64), pulses.navigation)) == {"Datatype"}


@pytest.mark.parametrize("size", [128, 250, 512])
def test_a_wrong_pulse_length_is_told_the_right_one(size):
    radar, pulses = simulated()
    samples = pulses.samples.ravel()[: 100 * size].reshape(100, size, 1)
    found = findings(radar.model_copy(update={"samples_per_pulse": size}), Pulses(0, samples, pulses.navigation[:100]))
    warnings = [each.text for each in found.values() if each.verdict == "warning"]
    assert [f"repeat every 256 samples, not every {size}" in text for text in warnings] == [True]


def room(size=256, pulses=64, leakage=0.0, turns=1, mover=0.0, noise=0.02):
    """A fixed FMCW radar among walls, each at its own angle, and so with its own phase from each transmitter."""
    random, pulse = np.random.default_rng(size), np.arange(pulses)[:, None]
    beats = np.exp(2j * np.pi * (random.uniform(0.05, 0.7, (12, 1)) * np.arange(size) + random.random((12, 1))))
    samples = np.exp(1j * (pulse % turns) * random.uniform(-1, 1, 12)) @ beats / 12**0.5
    samples += leakage * np.exp(0.021j * np.arange(size)) + mover * np.exp(1j * (np.pi * pulse + np.arange(size)))
    return samples + noise * random.normal(size=(pulses, size, 2)) @ [1, 1j]


def indoors(samples, size=256):
    sweep = {"carrier_hz": 77e9, "sample_rate_hz": 5e6, "chirp_rate_hz_per_s": 1e13, "pulse_width_s": size / 5e6}
    radar = Radar(receiver="fmcw", prf_hz=2000, samples_per_pulse=size, beamwidth_deg=60, **sweep)
    samples = samples.ravel()[: samples.size // size * size].reshape(-1, size, 1).astype(np.complex64)
    found = findings(radar, Pulses(0, samples, Navigation.of(np.zeros((len(samples), 3)), 0, radar.reference_range_m)))
    return {subject: each.text for subject, each in found.items() if each.verdict == "warning"}, found


@pytest.mark.parametrize("leakage", [0, 1, 4])
@pytest.mark.parametrize("size", [960, 1088, 2178])
def test_leakage_does_not_hide_a_wrong_pulse_length(leakage, size):
    samples = room(1089, leakage=leakage)
    assert "repeat every 1089 samples" in indoors(samples, size)[0]["Pulse length"]
    assert indoors(samples, 1089)[1]["Pulse length"].verdict == "ok"


@pytest.mark.parametrize("turns", [2, 3, 4])
def test_transmitters_that_take_turns_are_counted(turns):
    (text,) = indoors(room(turns=turns))[0].values()
    assert f"file.transmitters = {turns}" in text


@pytest.mark.parametrize("mover", [0.5, 3])
def test_a_mover_at_half_the_prf_is_no_second_transmitter(mover):
    assert not indoors(room(mover=mover))[0]


def test_the_extremes_of_a_still_scene_are_not_clipping():
    samples = np.rint(100 * room(noise=0.001))
    samples[:, :5] = -1031 - 1031j  # the receiver settles
    assert not indoors(samples)[0]
    assert indoors(np.minimum(samples.view(float), 127).view(complex))[0].keys() == {"Clipping"}


@pytest.mark.parametrize("receiver", ["matched", "deskewed"])
def test_a_scan_that_is_logged_late_is_not_blamed_on_i_and_q(receiver):
    radar, pulses = simulated(receiver)
    radar = radar.model_copy(update={"scan_rate_deg_s": 1.0, "scan_half_width_deg": 40.0})
    step_m = pulses.navigation.position_m[-1] - pulses.navigation.position_m[0]
    mirrored_deg = 2 * (bearing_of(step_m) + 90) - pulses.navigation.bearing_deg  # as half a scan later
    found = findings(radar, Pulses(0, pulses.samples, pulses.navigation.with_columns(antenna_bearing_deg=mirrored_deg)))
    assert ["check the log's timing" in each.text for each in found.values() if each.verdict == "warning"] == [True]


def test_a_fault_that_cannot_be_seen_is_not_called_sound():
    assert verdicts(*spoil(*simulated(look_deg=90), {"I and Q"}))["I and Q"] == "unknown"
    assert verdicts(*spoil(*simulated("deskewed", look_deg=90), {"Chirp sign"}))["Chirp sign"] == "unknown"
    featureless = simulated(reflector_db=-40, synthesis="lattice")
    assert verdicts(*spoil(*featureless, {"Chirp sign"}))["Chirp sign"] == "unknown"
    radar, pulses = simulated()
    assert verdicts(radar, pulses.between(0, 5))["Chirp sign"] == "unknown"
    found = verdicts(*simulated(cnr_db=-40, reflector_db=-40))
    assert [found[subject] for subject in ("I and Q", "Doppler centroid", "Chirp sign")] == ["unknown"] * 3


def test_a_fixed_radar_is_not_warned_of_its_doppler():
    radar, pulses = simulated()  # echoes with a Doppler, as of rain or a busy road
    still = Navigation.of(np.zeros((len(pulses), 3)), 0, radar.reference_range_m)
    found = verdicts(radar.model_copy(update={"speed_mps": 0, "altitude_m": 0}), Pulses(0, pulses.samples, still))
    assert found["Doppler centroid"] == "unknown" and "warning" not in found.values()


def test_the_earths_curve_is_missed_far_from_the_origin():
    radar, pulses = simulated()
    real, log = radar.model_copy(update={"simulated": False}), pulses.navigation
    far = Pulses(0, pulses.samples, log.with_columns(east_m=log.position_m[:, 0] + 50e3))
    assert not warned(real, pulses) and not warned(radar, far)
    # The ground is 196 m down there, and the beam dips by one in five.
    assert findings(real, far)["Flat plane"].measured == "by 40 m"
    assert "Flat plane" not in findings(real, far, terrain={"height_m": 0})


def test_coarse_integers_are_not_clipping_and_silence_is_a_dead_channel():
    radar, pulses = simulated()
    pairs = pulses.samples[..., None].view(np.float32)
    coarse = np.rint(pairs / pairs.std()).astype(np.int16)
    assert not warned(radar, Pulses(0, coarse, pulses.navigation))
    assert warned(radar, Pulses(0, 0 * coarse, pulses.navigation)) == {"Samples"}


@pytest.mark.parametrize(("faults", "size"), [(set(), 300), ({"Chirp sign"}, 300), ({"Chirp sign"}, 77)])
def test_a_live_stream_is_checked_as_it_goes_in_the_same_words(faults, size):
    radar, pulses = spoil(*simulated(), faults)
    check, heard = StreamCheck(Context(radar, Settings())), []
    for first in range(10**6, 10**6 + 25 * 2500, 300):  # the same pulses again and again, flown on from the last
        rows = np.arange(300)
        navigation = pulses.navigation[rows]
        navigation.position_m[:] += (first - 10**6) / 299 * (navigation.position_m[-1] - navigation.position_m[0])
        whole = Pulses(first, pulses.samples, navigation)
        heard += [text for at in range(first, first + 300, size) for text in check.add(whole.between(at, at + size))]
    assert heard == ([findings(radar, pulses)["Chirp sign"].text] * 2 if faults else [])


def test_an_empty_run_gives_its_reason():
    radar = simulated()[0]
    summary = {"pulses_in": 100, "pulses_processed": 100, "pulses_blanked": 0, "detections": 0}
    refuse_blank(summary)
    assert why_empty(radar, summary, maps=1) == []
    assert "dbs.pulses" in why_empty(radar, summary, maps=0)[0]
    assert "only 10 of the 100" in why_empty(radar, summary | {"pulses_blanked": 90}, maps=1)[0]
    assert "every pulse was blanked" in refusal(refuse_blank, summary | {"pulses_blanked": 100})
    assert "every pulse was lost" in refusal(refuse_blank, summary | {"pulses_processed": 0})


def test_findings_and_blanked_pulses_reach_the_summary_and_a_blank_run_fails(tmp_path):
    radar, pulses = spoil(*simulated(), {"Chirp sign"})
    pulses.samples[150] = np.nan
    process(saved(tmp_path, radar, pulses), tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["pulses_blanked"] == 1
    assert any("make chirp_rate_hz_per_s" in notice for notice in summary["streams"][0]["notices"])
    pulses.samples[:] = 0
    assert "every pulse was blanked" in refusal(process, saved(tmp_path, radar, pulses), tmp_path / "blank")


def test_process_warns_before_it_starts_and_has_a_closing_line_after_ctrl_c(tmp_path):
    recording = saved(tmp_path, *spoil(*simulated(), {"I and Q"}))
    command = [sys.executable, "-m", "stream_proc", "process", recording, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        assert "set conjugate to true" in running.stderr.readline()
        running.send_signal(signal.SIGINT)
        closing, errors = running.communicate()
    assert running.returncode == 130 and closing.startswith("stopped before the end of the 300 pulses") and not errors


def test_the_command_checks_the_hash(tmp_path):
    path = saved(tmp_path, *simulated())
    document, data = json.loads(path.read_text()), path.with_suffix(".sigmf-data")
    document["global"]["core:sha512"] = hashlib.sha512(data.read_bytes()).hexdigest()
    path.write_text(json.dumps(document))
    assert "rec.sigmf-data matches" in run(inspect, path)
    data.write_bytes(bytes(4) + data.read_bytes()[4:])
    assert "does not match its core:sha512" in run(inspect, path)


def test_the_command_summarises_and_warns(tmp_path):
    def report(faults, *flags):
        return run(inspect, saved(tmp_path, *spoil(*simulated(), faults)), *flags)

    for text in ("300 in 0.12 s, cf32_le, simulated", "110 m/s at 3000 m", "looking at 50 deg right", "No warnings."):
        assert text in report(set())
    assert "make chirp_rate_hz_per_s 2.5e+13" in report({"Chirp sign"})

    origin = simulated()[0].origin
    place = rasterio.Affine(0.001, 0, origin.longitude_deg - 0.5, 0, -0.001, origin.latitude_deg)
    with rasterio.open(tmp_path / "aside.tif", "w", "GTiff", 9, 9, 1, "EPSG:4326", place, "int16") as model:
        model.write(np.ones((1, 9, 9), np.int16))
    assert "the beam leaves this terrain model" in report(set(), "--set", f"terrain.file={tmp_path}/aside.tif")
