import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sim_radar.cli.options import chosen_scenario
from sim_radar.landscape import load_reflectivity
from sim_radar.landscape.reflectivity import amplitude_at
from sim_radar.scenario import (
    Antenna,
    Clutter,
    Faults,
    Flight,
    Population,
    Road,
    Scenario,
    Target,
    Traffic,
    Waveform,
    bundled_scenarios,
    load_scenario,
)
from sim_radar.scenario.radar import Setting
from sim_radar.scene.world import World
from sim_radar.simulator import Simulator
from sim_radar.truth import TrueCrossing, read_truth
from stream_proc.errors import InputError


@pytest.mark.parametrize("name", bundled_scenarios())
def test_each_bundled_scenario_is_described_and_has_movers_to_find(name):
    scenario = chosen_scenario(name, None, None)
    truth = Simulator(scenario.model_copy(update={"clutter": None})).truth(0, 1 if scenario.antenna.scanning else 20)
    assert scenario.description
    assert any(crossing.moving for crossing in truth.crossings)


def test_a_released_scenario_means_what_it_did():
    """The three files are the first release's scenario, and a pulse and a truth that it made of that."""
    folder = Path(__file__).with_name("released")
    sim, truth = Simulator(load_scenario(folder / "airport.toml")), read_truth(folder / "airport.truth.jsonl")
    # The noise is 1. The release itself has been seen to differ from its stored pulse by 0.0016.
    assert np.allclose(sim.pulses(1000, 1001).samples, np.load(folder / "airport-pulse-1000.npy"), atol=1e-2)
    assert truth.crossings
    for old, new in zip(truth.crossings, sim.truth(truth.start_s, truth.stop_s).crossings, strict=True):
        assert (new.target, new.snr_db, new.east_m) == pytest.approx((old.target, old.snr_db, old.east_m), abs=1e-4)
    assert sim.radar.unit_echo_db is None


def test_the_airport_has_its_landmarks_and_mostly_detectable_traffic():
    scenario = load_scenario("airport")
    assert (scenario.duration_s, scenario.radar.samples_per_pulse) == (np.inf, 2048)
    ground = load_reflectivity(World(scenario), scenario.clutter)
    runway, grass, terminal, lake = (
        20 * np.log10(amplitude_at(ground, *place_m))
        for place_m in ((1000.0, -197.0), (1000.0, -320.0), (-200.0, 422.0), (1250.0, -1500.0))
    )
    assert lake < runway < grass - 15 < terminal - 25

    sim = Simulator(scenario.model_copy(update={"clutter": None}))
    crossings = [crossing for start_s in range(0, 868, 62) for crossing in sim.truth(start_s, start_s + 2).crossings]
    clear = [crossing for crossing in crossings if crossing.moving and not crossing.in_clutter and crossing.snr_db > 20]
    assert len(clear) > 0.6 * 14 * sim.targets.moving.sum()


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535)])
def test_a_picture_is_north_up_and_repeats(tmp_path, white):
    Image.fromarray(np.array([[0, white], [0, 0]], white.dtype)).save(tmp_path / "ground.png")
    scenario = Scenario(clutter={"image": tmp_path / "ground.png", "image_pixel_m": 10, "image_span_db": 40})
    ground = load_reflectivity(World(scenario), scenario.clutter)
    places_m = [(5.0, 5.0), (-5.0, 5.0), (5.0, -5.0), (-15.0, 25.0)]
    assert [amplitude_at(ground, *place_m) for place_m in places_m] == pytest.approx([10, 0.1, 0.1, 10], rel=0.02)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("[radar]\nprf = 1000", "prf_hz"),
        ("[radar\n", "line 1"),
        ("[radar]\nprf_hz = -5", "radar.prf_hz"),
        ("[radar]\npulse_width_s = 0.5", "check their units"),
        ("[radar]\nbandwidth_hz = 1e9", "matched receiver cannot hold"),
        ("[radar]\nreceiver = 'stretch'", "dechirp"),
        ("[flight]\naltitude_m = 20000", "does not reach the ground"),
        ("[antenna]\nstart_deg = 40", "within the scan"),
        ("[antenna]\nscan_half_width_deg = 0.01", "10 ms"),
        ("duration_s = nan", "duration_s"),
        ("duration_s = 1e-9", "shorter than one pulse"),
        ("[[targets]]\neast_m = 5", "both east_m and north_m"),
        ("[[targets]]\neast_m = 5\nnorth_m = 1\nrange_m = 15000", "either"),
        ("[[targets]]\nvelocity_mps = [1, 2]\nradial_mps = 3", "either"),
        ("[[targets]]\nrange_m = 15.5", "targets.0 lies straight under the antenna"),
        ("[[targets]]\nrange_m = 12000", "targets.0 is at 12000 m"),
        ("[[populations]]\nradial_mps = [18, 9]", "least, most"),
        ("[[populations]]\ncount = 9000\nsnr_db = [20, 30]", "limit is 10000"),
        ("[[roads]]\npoints_m = [[0, 0], [0, 0]]", "0 m long"),
        ("[[roads]]\npoints_m = [[0, 0], [0, 500]]\nloop = true", "three"),
        ("[clutter]\nmap = 'fields'\nimage = 'a.png'", "not both"),
        ("[clutter]\nimage = 'absent.png'", "absent.png: No such file"),
        ("[clutter]\nimage = 'bad.toml'", "not a picture"),
        ("[clutter]\nmaterial = 'grass'", "need a [power] table"),
        ("[clutter]\nmaterial = 'tarmac'", "asphalt"),
        ("[[targets]]\nrcs_dbsm = 10", "needs a [power] table"),
        ("[[targets]]\nrcs_dbsm = 10\nsnr_db = 20", "leave out snr_db"),
        ("[[targets]]\nmodel = 'truck'", "lorry"),
        ("[[targets]]\nmodel = 'absent.obj'", "absent.obj"),
        ("[power]\npeak_w = 100", "gain_db"),
        ("terrain = 'absent.tif'", "absent.tif"),
    ],
)
def test_a_bad_scenario_gets_one_clear_line(tmp_path, text, told):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError) as error:
        Simulator(load_scenario(tmp_path / "bad.toml"))
    assert told in str(error.value)
    assert "\n" not in str(error.value)
    assert str(tmp_path) in str(error.value)


def test_an_unknown_name_is_told_the_bundled_ones():
    with pytest.raises(InputError, match=r"airprot: no such scenario.*airport"):
        load_scenario("airprot")


def test_the_manual_names_every_key_and_its_examples_work(tmp_path, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text()
    models = (Scenario, Waveform, Antenna, Flight, Setting, Clutter, Target, Population, Road, Traffic, Faults)
    keys = [key for model in models for key in model.model_fields] + [field.name for field in fields(TrueCrossing)]
    assert not [key for key in keys if not re.search(rf"`\[*{key}\b", manual)]

    *scenarios, program = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    for scenario, vehicles in zip(scenarios, (4, 0), strict=True):
        (tmp_path / "example.toml").write_text(scenario)
        assert len(Simulator(load_scenario(tmp_path / "example.toml")).truth().vehicles) == vehicles
    exec(program, {})
    assert "found=0, total=1" in capsys.readouterr().out
