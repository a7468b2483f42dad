"""The page, in a real browser. What is asserted is what a person would see: text, and the canvases' pixels."""

import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from sim_radar.front_end import tell_page
from stream_proc.messages import RangeDopplerView
from stream_proc.radar.frames import to_geodetic
from tests.support import wait_for
from tests.web.looking import TRACK_GREEN, TRUTH_PINK, WHITE, column, is_inked, on_screen, read, shows
from tests.web.support import FIXED_RADAR, PIXEL_M, RADAR, Sink, detection, sweep_tiles, track, view

MOVERS = [
    detection(500, -300, 100, radial_speed_mps=-25, snr_db=30, bearing_sigma_deg=0.2),
    detection(1500, 300, -100, radial_speed_mps=25, snr_db=18, method="<img src=x onerror=boom()>"),
]
TRUTH = json.dumps({"vehicles": [{"id": "car", "time_s": [0, 10], "east_m": [-200, -200], "north_m": [-200, 300]}]})


def visit_late(page, sink):
    sink.begin()
    tracks = [track(7, 500, 100, -300), track(7, 1500, 100, -200, detection_id=MOVERS[1]["id"])]
    tracks += [track(8, 500, -450, -350), track(8, 1000, -450, -300), track(8, 1600, -450, -100, status="lost")]
    sink.feed(sweep_tiles(0), MOVERS, tracks, view(1800, bearing_deg=2))
    page.goto(sink.server.link)
    wait_for(lambda: shows(page, "ground", 100, 50, WHITE))


def test_a_late_visitor_sees_the_whole_picture_on_a_laptop_and_a_phone(page, sink):
    load = {"ready": True, "busy": 0.93, "lag_s": 0.25, "pulses_lost": 12, "restarts": 1}
    sink.status = {"stages": {"mti": load, "dbs": {"ready": False}}, "notices": ["<b>clutter</b> fills the PRF"]}
    visit_late(page, sink)
    assert not shows(page, "ground", 100, -50, WHITE) and not shows(page, "ground", -100, 50, WHITE)
    wait_for(lambda: shows(page, "marks", -300, 100, (40, 125, 255)))
    assert shows(page, "marks", 300, -100, (255, 95, 35))
    assert shows(page, "marks", 100, -250, TRACK_GREEN, 1), "the trail"
    assert shows(page, "marks", 100, -150, TRACK_GREEN, 1), "the heading"
    assert [is_inked(page, "marks", -450, north_m, 1) for north_m in (-325, -270)] == [True, False], "lost"
    end_m = 2.448 * 14_103 * 0.2 * 3.1416 / 180  # of the 95% ellipse, across the line of sight
    assert [is_inked(page, "marks", -300 - share * end_m, 97, 3) for share in (1, 1.1)] == [True, False]
    assert [is_inked(page, "marks", east_m, 300) for east_m in (140, 110)] == [True, False], "the beam's edge, at 0.5°"
    expect(page.locator("#stages li")).to_have_text(
        ["mti93% busylag 250 ms12 lost, restarted 1×", re.compile("dbsnot ready")]  # noqa: RUF001
    )
    expect(page.locator("#notices")).to_contain_text("<b>clutter</b> fills the PRF")
    expect(page.locator("#doppler-note")).to_contain_text("dB over noise")

    page.mouse.move(*on_screen(page, 400, 250))  # east of the antimeridian
    expect(page.locator("#cursor")).to_contain_text("east 400 m, north 250 m")
    south_deg, west_deg = map(float, re.findall(r"([\d.]+)° [SW]", page.inner_text("#cursor")))
    assert (-south_deg, -west_deg) == pytest.approx(to_geodetic(RADAR.origin, 400, 250, 0)[:2], abs=2e-5)
    length_m = float(page.inner_text("#scale-text").removesuffix(" m"))
    bar_px = on_screen(page, length_m, 0)[0] - on_screen(page, 0, 0)[0]
    assert page.locator("#scale-bar").bounding_box()["width"] == pytest.approx(bar_px, abs=1)

    page.locator("#brightness").fill("15")
    wait_for(lambda: shows(page, "ground", -100, 50, WHITE))
    assert page.is_disabled("#show-truth")
    sink.ask("/api/truth", {"Content-Type": "application/json"}, TRUTH)
    page.check("#show-truth")
    wait_for(lambda: shows(page, "marks", -200, -160, TRUTH_PINK, 1))
    assert not is_inked(page, "marks", -200, -60), "where the vehicle has not been yet"

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert all(page.locator(part).bounding_box()["width"] > 340 for part in ("#marks", "#doppler", "#table"))
    wait_for(lambda: read(page, "map.viewport.toScreen(590, 0)[0] < 360") and is_inked(page, "ground", 590, 0))


def test_the_table_and_the_map_are_linked_by_mouse_and_keyboard(page, sink):
    visit_late(page, sink)
    expect(column(page, 5)).to_have_text(["18.0", "30.0"])
    page.get_by_role("button", name="SNR").click()
    expect(column(page, 5)).to_have_text(["30.0", "18.0"])

    page.mouse.click(*on_screen(page, 300, -100))
    expect(page.locator("tr[aria-current=true]")).to_contain_text("18.0")
    expect(page.locator("#facts")).to_contain_text(MOVERS[1]["method"])

    page.get_by_role("button", name="SNR").focus()
    for key in ("Tab", "ArrowUp"):
        page.keyboard.press(key)
    expect(page.locator("#crossing-note")).to_have_text(f"detection {MOVERS[0]['id']}")
    wait_for(lambda: shows(page, "marks", -300, 100, WHITE, 13))

    page.focus("#marks")
    for key in ["+"] * 4 + ["ArrowRight", "Escape"]:
        page.keyboard.press(key)
    assert read(page, "[map.viewport.eastM > 0, map.viewport.metresPerPx < 0.3, scene.selection]") == [True, True, None]
    assert read(page, "map.ground.pixelM") == PIXEL_M

    page.click("#list-tracks")
    page.get_by_role("cell", name="T7").click()
    expect(page.locator("#crossing-note")).to_have_text(f"T7's last detection {MOVERS[1]['id']}")
    assert read(page, "[map.viewport.eastM, map.viewport.northM]") == [100, -200]

    page.focus("#marks")
    page.keyboard.press("a")
    wait_for(lambda: shows(page, "marks", 0, -14_000, (223, 231, 240), 1))


def test_it_shows_repairs_calibrated_values_and_doubts(page, sink):
    sink.status = {
        "pulses": 2000,
        "repairs": {
            "pointing": 1500,
            "gain": 500,
            "leakage": 0,
            "iq_imbalance": 2000,
            "blanked": 1,
            "<i>new_kind": 100,
        },
        "estimates": {"iq_gain_db": 0.5, "iq_phase_deg": -3, "gain_db": -0.3, "gain_step_db": 2}
        | {"pointing_offset_deg": -0.7971, "pointing_sigma_deg": 0.0251, "pointing_delay_s": 0.0294},
    }
    sink.begin(RADAR.model_copy(update={"unit_echo_db": 0}))
    lorry = detection(500, rcs_dbsm=18.24, extent_m=100, speed_ambiguous=True, speed_sigma_mps=0.004)
    sink.feed(sweep_tiles(0), [lorry], [track(1, 500, -300, 0, position_covariance_m2=[1600, 1590, 1600])])
    page.goto(sink.server.link)
    expect(page.locator("#pointing")).to_contain_text("0.797 ± 0.025°, logged 29 ms late")
    expect(page.locator("#repair-list dt")).to_have_text(
        ["I/Q imbalance", "Gain steps", "Blanked pulses", "Pointing", "<i>new kind"]
    )
    expect(page.locator("#repair-list dd")).to_contain_text(
        ["100% · +0.50 dB", "25% · the last +2.0 dB", "under 0.1%", "75%", "5.0%"]
    )
    expect(page.locator("#table td")).to_contain_text(["+12.0?", "25.0", "18.2"])
    expect(page.locator("#facts dd")).to_contain_text(["± 0.0040 m/s", f"{RADAR.blind_speed_mps:.3g} m/s", "100.0 m"])
    expect(page.locator("#level-name")).to_have_text("Sigma nought, dB")
    page.mouse.move(*on_screen(page, 100, 50))
    expect(page.locator("#cursor")).to_contain_text(", 40 dB")
    assert [is_inked(page, "marks", 0, north_m) for north_m in (45, 65)] == [True, False], "the extent, on the ground"

    read(page, "scene.select({ trackId: 1 })")
    wait_for(lambda: shows(page, "marks", -300 + 98, 98, TRACK_GREEN, 2))  # 2.45 standard deviations each way
    assert not is_inked(page, "marks", -300 - 98, 98, 2)


def test_a_fixed_radar_gets_range_rings_and_range_against_time(page, sink):
    walker = {"antenna_m": [0, 0, 0], "bearing_deg": 90, "bearing_sigma_deg": 12, "range_sigma_m": 0.1}
    steps = [detection(100 * s, 20 + s, time_s=s, range_m=20 + s, radial_speed_mps=5, **walker) for s in range(1, 11)]
    power_db = np.zeros((50, 64), np.float32)
    power_db[8:12, 30:33], power_db[38:42, 50] = 32, 32  # a wall at 10 m, and a mover at 40 m
    sink.begin(FIXED_RADAR)
    sink.feed(detections=steps, view=RangeDopplerView(1000, [0, 0, 0], 90, 0, 50, power_db, 0.2, []))
    page.goto(sink.server.link)
    expect(page.locator("#no-map")).to_contain_text("needs a moving radar")
    expect(page.locator("#facts dt")).to_have_text(["Time", "Range", "Bearing", "Radial", "SNR", "Method"])
    end_m = 30 * np.exp(1j * np.radians(2.448 * 12))
    wait_for(lambda: shows(page, "marks", end_m.real, end_m.imag, (255, 95, 35), 2))  # the error bends round the radar
    assert [is_inked(page, "marks", -range_m, 0, 1) for range_m in (10, 12.5)] == [True, False], "a range ring"

    def at(time_s, range_m):
        """In the panel, whose axes span 20 s and 50 m within its margins."""
        box = page.locator("#range-time").bounding_box()
        return {"x": 50 + (box["width"] - 62) * time_s / 20, "y": 6 + (box["height"] - 40) * (1 - range_m / 50)}

    red = "(canvas, {x, y}) => canvas.getContext('2d').getImageData(x, y, 1, 1).data[0]"
    panel = page.locator("#range-time")
    assert [panel.evaluate(red, at(9.5, range_m)) > 100 for range_m in (40, 10)] == [True, False]
    panel.click(position=at(4, 24))
    expect(page.locator("#crossing-note")).to_have_text(f"detection {steps[3]['id']}")


def test_it_follows_a_stream_from_waiting_to_a_restarted_server(page, tmp_path):
    state = page.locator("#state")
    with Sink(tmp_path, token="secret") as sink:
        page.goto(sink.server.url)
        expect(page.get_by_role("alert")).to_be_hidden()
        page.get_by_label("Token").fill("secrete")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("not this server's token")
        page.get_by_label("Token").fill("secret")
        page.keyboard.press("Enter")
        expect(state).to_have_text("Waiting")
        assert "secret" not in page.url
        tell_page(sink.server.url, "secret", [])
        expect(page.locator("#explanation")).to_contain_text("The simulator is starting")

        sink.begin()
        sink.feed(sweep_tiles(0), view=view(1900))
        expect(state).to_have_text("Live")
        wait_for(lambda: shows(page, "ground", 100, 50, WHITE))
        next_sweep = sweep_tiles(1, bright_m=(-400, 0))
        sink.feed(next_sweep[:2])
        wait_for(lambda: shows(page, "ground", -400, 0, WHITE))
        assert shows(page, "ground", 100, 50, WHITE), "the old sweep stays until the beam gets there"
        sink.feed(next_sweep[2:])
        wait_for(lambda: not shows(page, "ground", 100, 50, WHITE))
        expect(state).to_have_text("Stale")
    expect(state).to_have_text("Disconnected")

    with Sink(tmp_path, port=sink.server.port, token="secret") as sink:
        sink.begin()
        sink.feed(detections=MOVERS[:1])
        expect(column(page, 5)).to_have_text(["30.0"])
        wait_for(lambda: not is_inked(page, "ground", -300, 100))


def test_what_it_keeps_does_not_grow_with_the_stream(page, sink):
    sink.begin()
    page.goto(sink.server.link)
    kept = []
    for minute in range(3):
        pulses = range(60_000 * minute, 60_000 * (minute + 1), 250)
        tracks = [track(pulse // 5000, pulse) for pulse in pulses]
        sink.feed(sweep_tiles(30 * minute + 29), [MOVERS[0] | {"pulse": p, "time_s": p / 1000} for p in pulses], tracks)
        expect(column(page, 1).first).to_have_text(f"{pulses[-1] / 1000:.2f}")
        kept.append(read(page, "[JSON.stringify([scene, [...scene.tracks]]).length, document.all.length]"))
    assert kept[2] == pytest.approx(kept[1], rel=0.03)


def test_view_opens_a_finished_run_with_a_time_slider(page, tmp_path):
    with Sink(tmp_path) as sink:
        sink.begin(notices=["<b>swapped</b>"], repairs={"leakage": 1000}, pulses_in=2000)
        sink.feed(sweep_tiles(0), MOVERS)
        sink.feed(sweep_tiles(1, bright_m=(-400, 0)), [detection(3000, snr_db=40)])
    (tmp_path / "run.truth.jsonl").write_text(TRUTH + "\n")
    command = [sys.executable, "-m", "stream_proc", "view", tmp_path, "--truth", tmp_path / "run.truth.jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as view:
        try:
            page.goto(view.stdout.readline().split()[0])
            expect(page.locator("#state")).to_have_text("Recorded")
            expect(page.locator("#notice-list li")).to_have_text(["<b>swapped</b>"])
            expect(page.locator("#repair-list dd")).to_have_text(["50%"])
            expect(column(page, 5)).to_have_text(["40.0", "18.0", "30.0"])
            wait_for(lambda: shows(page, "ground", -400, 0, WHITE))
            page.check("#show-truth")
            wait_for(lambda: shows(page, "marks", -200, -160, TRUTH_PINK, 1))

            page.get_by_role("slider", name="Time").fill("1")
            expect(column(page, 5)).to_have_text(["30.0"])
            wait_for(lambda: shows(page, "ground", 100, 50, WHITE) and not shows(page, "ground", -400, 0, WHITE))
            page.click("#play")
            expect(column(page, 5)).to_contain_text(["18.0", "30.0"])
        finally:
            view.send_signal(signal.SIGTERM)
    assert view.returncode == 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as view:
        again = view.stdout.readline().split()[0]
        view.terminate()
    assert page.url.startswith(again), "links outlive a restart"
