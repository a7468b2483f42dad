import re

import numpy as np
import pytest

from sim_radar.scenario import Scenario, bundled_scenarios
from sim_radar.simulator import Simulator
from stream_proc.cli.plan import plan
from stream_proc.formats.recording import RecordingWriter
from tests.formats.support import refusal, run, save


def planned(folder, scenario, *flags):
    (folder / "design.toml").write_text(scenario)
    return run(plan, folder / "design.toml", *flags)


def figures(report, name):
    line = next(line.strip() for line in report.splitlines() if name in line)
    return [float(cell) for cell in re.split(r"\s{2,}", line) if re.fullmatch(r"-?[\d.]+", cell)]


def test_the_figures_of_the_paper(tmp_path):
    report = planned(tmp_path, "antenna.scan_half_width_deg = 10")
    assert figures(report, "Squint") == [-10, 0, 10]
    assert figures(report, "Range walk") == pytest.approx([3.8, 0, 3.8], abs=0.1)
    assert figures(report, "Doppler centroid") == pytest.approx([-1250, 0, 1250], abs=1)
    assert figures(report, "Longest unfocused")[1] == 489
    assert figures(report, "Coarse position") == [203] * 3
    assert re.search(r"subaperture +fits, and `auto` picks it", report)
    assert re.search(r"dpca +no: it needs two or more channels", report)


def test_settings_and_channels_change_the_plan(tmp_path):
    report = planned(tmp_path, "antenna.channel_offsets_m = [-0.1, 0.1]", "--set", "dbs.pulses=245")
    assert figures(report, "Cross-range")[1] == pytest.approx(22, abs=0.1)
    assert re.search(r"stap +fits, and `auto` picks it", report)


def test_the_default_is_the_airport_and_its_blind_speeds_go_with_the_prf_that_is_proposed(tmp_path):
    assert run(plan) == run(plan, "airport")
    report = run(plan)
    assert re.search(r"Unambiguous +59.96 km and 37.5 m/s", report)
    slowest, prf_hz = re.search(r"blind at radial speeds of ([\d.]+) to .* a PRF of (\d+) Hz", report).groups()
    assert float(slowest) == pytest.approx(37.5 - float(re.search(r"Slowest reported +([\d.]+)", report)[1]), abs=0.2)
    assert planned(tmp_path, f"modes = [{{}}, {{ prf_hz = {prf_hz} }}]").endswith("No warnings.\n")
    assert run(plan, "sortie").endswith("No warnings.\n")


@pytest.mark.parametrize("name", bundled_scenarios())
def test_every_bundled_scenario_has_a_plan(name):
    report = run(plan, name)
    assert ("Hypotheses per square metre" in report) == ("staring" in report)
    assert not re.search(r"\b(nan|inf)\b", report)


@pytest.mark.parametrize(
    ("scenario", "flags", "warning"),
    [
        ("radar.prf_hz = 700", [], "clutter fills the PRF"),
        ("radar.prf_hz = 300", [], "the ground will alias"),
        ("radar.prf_hz = 12000", [], "beyond the unambiguous range, 12491 m"),
        ("modes = [{}, { prf_hz = 7500 }]", [], "second-trip echoes from 35.5 km are only 14 dB weaker"),
        ("radar.pulse_width_s = 4.2e-4", [], "longer than the time between pulses"),
        ("radar.samples_per_pulse = 128", [], "too few to hold one whole echo"),
        ("[radar]\nreceiver = 'dechirp'\nsamples_per_pulse = 120", [], "hold 50% of the chirp"),
        ("flight.altitude_m = 15400", [], "starts above the ground"),
        ("flight.speed_mps = 0", [], "does not move"),
        ("flight.speed_mps = 2", [], "hardly sharpens"),
        ("antenna.look_deg = 0", [], "within 0 deg of the track"),
        ("antenna.scan_rate_deg_s = 360", [], "too few for sub-apertures"),
        ("antenna.scan_rate_deg_s = 60", [], "eq. 9 is not reached"),
        ("", ["--set", "walk.enabled=false"], "set walk.enabled=true"),
        ("", ["--set", "mti.method=ati"], "mti.method=ati needs two or more channels"),
    ],
)
def test_a_design_that_cannot_work_gets_a_warning(tmp_path, scenario, flags, warning):
    assert re.search(f"^warning: .*{re.escape(warning)}", planned(tmp_path, scenario, *flags), re.MULTILINE)


def test_a_recording_is_planned_from_its_navigation(tmp_path):
    assert "20 deg/s over +-5 deg, centred 36.87 deg left" in run(plan, save(tmp_path).with_suffix(""))
    np.save(tmp_path / "bare.npy", np.zeros(8))
    assert "import" in refusal(run, plan, tmp_path / "bare.npy")
    assert "no such scenario" in refusal(run, plan, "nothing")


def test_a_burst_is_planned_with_the_windows_that_fit_it(tmp_path):
    fixed = Scenario(antenna={"scan_rate_deg_s": 0}, flight={"speed_mps": 0})
    with RecordingWriter(tmp_path / "burst", fixed.header()) as writer:
        writer.write(Simulator(fixed).pulses(0, 64))
    report = run(plan, tmp_path / "burst", "--set", "mti.method=subaperture")
    assert re.search(r"warning: mti.method=subaperture needs \d+ pulses in a row, and the longest burst has 64", report)
    report = run(plan, tmp_path / "burst")
    assert re.search(r"pulse-doppler +fits, and `auto` picks it", report)
    assert re.search(r"CPI +64 pulses, 0.0256 s", report)
    assert re.search(r"Slowest reported +0.878 m/s", report)  # a bin and a half
    assert "Dwell" not in report


def test_a_fixed_radars_cpi_follows_its_setting(tmp_path):
    fixed = "antenna.scan_rate_deg_s = 0\nflight.speed_mps = 0"
    assert re.search(r"CPI +250 pulses, 0.1 s", planned(tmp_path, fixed, "--set", "mti.cpi_s=0.1"))
