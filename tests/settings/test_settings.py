import pickle
import runpy
from pathlib import Path

import pytest
from pydantic import ValidationError

from sim_radar.scenario import Scenario
from stream_proc import InputError, Radar
from stream_proc.formats.text import load_toml
from stream_proc.settings import Settings
from stream_proc.settings.load import load_settings
from tests.formats.support import refusal

TEXT = '# Größe\n[image]\npixel_m = 2.5\n\n[mti]\nmethod = "two-look"\n'
EXPECTED = Settings(image={"pixel_m": 2.5}, mti={"method": "two-look"})


def saved(folder, content):
    (folder / "site.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "site.toml"


def test_each_source_overrides_the_one_before(tmp_path, monkeypatch):
    config = saved(tmp_path, "[image]\npixel_m = 5\nbudget_mb = 7\n[dbs]\npulses = 64\n[walk]\nenabled = false\n")
    monkeypatch.setenv("STREAM_PROC_IMAGE_PIXEL_M", "4")
    monkeypatch.setenv("STREAM_PROC_DBS__PULSES", "128")
    monkeypatch.setenv("STREAM_PROC_IMAGE__BUDGET_MB", "")
    settings = load_settings(config, ["dbs.pulses=auto", "walk.enabled=", "access.client=007"])
    assert settings == Settings(image={"pixel_m": 4, "budget_mb": 7}, access={"client": "007"})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\xa0"),
        'Image.Pixel-M = "2.5"\n"mti.method" = "Two_Look"\n[walk]',
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, content):
    assert load_settings(saved(tmp_path, content)) == EXPECTED


def test_a_path_in_a_file_is_relative_to_the_file(tmp_path):
    config = saved(tmp_path, 'terrain.file = "hills.tif"')
    assert load_settings(config).terrain.file == tmp_path / "hills.tif"
    assert load_settings(config, ["terrain.file=flat.tif"]).terrain.file == Path("flat.tif")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[image]\npixle_m = 2", "unknown setting 'image.pixle_m'; did you mean image.pixel_m?"),
        ("[imgae]\npixel_m = 2", "did you mean image.pixel_m?"),
        ("pixel_m = 2", "did you mean image.pixel_m?"),
        ("image = 2", "it is a table"),
        ("[image]\npixel_m = 2\nPixel_M = 3", "given twice"),
        ("[image]\npixel_m = true", "cannot be true or false"),
        ("[image]\npixel_m = -1", "image.pixel_m: input should be greater than or equal to 0.01 or 'auto'"),
        ("[image]\npixel_m = 2,5", "line 2, column 12); write numbers with a decimal point"),
        ("[mti]\nmethod = \u201cstap\u201d", "straight quotes"),
        ("[mti]\nmethod = stap", "put text in quotes"),
        ('[terrain]\nfile = "höhe.tif"'.encode("cp1252"), "line 2: some letters are not Unicode"),
    ],
)
def test_a_bad_file_is_refused_with_the_fix(tmp_path, content, message):
    text = refusal(load_settings, saved(tmp_path, content))
    assert "site.toml" in text
    assert message in text


def test_bad_flags_and_variables_name_their_source(monkeypatch):
    assert "write key=value" in refusal(load_settings, None, ["image.pixel_m"])
    assert refusal(load_settings, None, ["dbs.pulses=many"]).startswith("--set: dbs.pulses: ")
    monkeypatch.setenv("STREAM_PROC_WALK_ENABLED", "perhaps")
    assert refusal(load_settings).startswith("STREAM_PROC_WALK_ENABLED: walk.enabled: ")
    monkeypatch.setenv("STREAM_PROC_MTI_METOD", "stap")
    assert "did you mean STREAM_PROC_MTI__METHOD?" in refusal(load_settings)


def test_variables_of_kubernetes_are_ignored_and_strangers_are_mentioned(monkeypatch, caplog):
    for service in ("SINK", "MTI", "NETWORK_HTTP"):
        links = {"SERVICE_HOST": "10.0.0.1", "SERVICE_PORT": "80", "SERVICE_PORT_HTTP": "80", "PORT_80_TCP_PORT": "80"}
        for name, value in (links | {"PORT": "tcp://10.0.0.1:80", "PORT_80_TCP": "tcp://10.0.0.1:80"}).items():
            monkeypatch.setenv(f"STREAM_PROC_{service}_{name}", value)
    monkeypatch.setenv("STREAM_PROC_COLOUR", "red")
    assert load_settings() == Settings()
    assert caplog.messages == ["STREAM_PROC_COLOUR is not a setting and has no effect"]


def test_a_scenario_gets_the_same_care(tmp_path):
    scenario = load_toml(saved(tmp_path, "[[Targets]]\nSNR_dB = 20".encode("utf-16")), Scenario)
    assert scenario.targets[0].snr_db == 20
    assert "did you mean targets.snr_db?" in refusal(load_toml, saved(tmp_path, "[[targets]]\nsnr = 20"), Scenario)


def test_the_manual_lists_the_settings_as_they_are():
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "tabulate_settings.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["current_page"](), "run docs/tabulate_settings.py"


@pytest.mark.parametrize(
    ("make", "words", "place"),
    [
        (lambda: Settings(locate={"threshold_db": 3}), "locate.threshold_db: .* 6 .got 3", ("locate", "threshold_db")),
        (lambda: Settings(image={"pixel": 3}), "did you mean image.pixel_m", ("image", "pixel")),
        (lambda: Settings(terrain={"file": 3}), "terrain.file", ("terrain", "file")),
        (lambda: Radar(receiver="fmcw"), "carrier_hz is missing", ("carrier_hz",)),
    ],
)
def test_a_bad_value_in_python_is_an_input_error_and_still_pydantics(make, words, place):
    with pytest.raises(InputError, match=words) as raised:
        make()
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert isinstance(error, ValidationError) and error.errors()[0]["loc"] == place and "\n" not in str(error)
