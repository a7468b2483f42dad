"""An operator's tasks, in a real browser: follow a vehicle, trust the header, share a moment, read the roads."""

import re

from playwright.sync_api import expect

from stream_proc.web.archive import Archive
from stream_proc.web.server import Server
from tests.support import wait_for
from tests.web.looking import WHITE, column, is_inked, on_screen, read, shows
from tests.web.support import Sink, detection, log_roads, sweep_tiles, track, traffic, view, way

CENTRE = "[map.viewport.eastM, map.viewport.northM]"


def open_live(page, sink, **results):
    sink.begin()
    sink.feed(sweep_tiles(0), **results)
    page.goto(sink.server.link)
    wait_for(lambda: shows(page, "ground", 100, 50, WHITE))


def served(folder, port=0):
    return Server("127.0.0.1", port, folder, Archive(folder), dict)


def test_a_track_is_chosen_by_any_of_its_parts_among_its_own_detections(page, sink):
    found = [detection(500, 0, -150), detection(1000, 0, -80), detection(1500, 2, 1)]
    open_live(page, sink, detections=found, tracks=[track(7, 500, 0, -150), track(7, 1500)])
    name, (x, y) = page.locator("#chosen-name"), on_screen(page, 0, 0)
    for place in [(x + 1, y), (x, y - 12), (x + 18, y), on_screen(page, 0, -40)]:  # head, arrow, label and trail
        page.mouse.click(*on_screen(page, 0, -80))
        expect(name).to_have_text("Detection")
        page.mouse.click(*place)
        expect(name).to_have_text("T7, confirmed")

    metres_per_px = read(page, "map.viewport.metresPerPx")
    if page.context.browser.browser_type.name == "firefox":  # whose driver makes only single clicks
        page.mouse.click(*on_screen(page, 0, -80))
        page.dispatch_event("#marks", "dblclick")
    else:
        page.mouse.dblclick(*on_screen(page, 0, -80))
    assert read(page, "[scene.selection, map.viewport.metresPerPx]") == [{"trackId": 7}, metres_per_px / 2]


def test_a_chosen_track_stays_current_and_in_view(page, sink):
    open_live(page, sink, tracks=[track(7, 1500, heading_deg=359.97), track(8, 1500, 300, speed_mps=9)])
    page.click("#list-tracks")
    page.get_by_role("button", name="Speed").click()
    expect(column(page, 4)).to_have_text(["0", "0"])
    page.get_by_role("cell", name="T7").click()  # and the pointer stays there
    figures = page.locator("#figures dd")
    expect(figures).to_contain_text(["0, 0 ± 15 m", "12.0 ± 1.2 m/s", "0.0 ± 5.7°"])
    assert "360" not in page.inner_text("#figures")
    later = track(7, 30_000, 40, 350, speed_mps=5, speed_sigma_mps=0.5, heading_sigma_deg=2)
    sink.feed(tracks=[later], view=view(31_000))
    expect(figures).to_contain_text(["40, 350 ± 15 m", "5.00 ± 0.50 m/s", "± 2.0°", "1.0 s ago"])
    expect(column(page, 3)).to_have_text(["5.0", "9.0"])  # new values in the old order

    page.click("#follow")
    expect(column(page, 3)).to_have_text(["9.0", "5.0"])
    for _ in range(3):
        page.click("#zoom-in")
    sink.feed(tracks=[track(7, 32_000, 900, 700)])
    wait_for(lambda: read(page, CENTRE) == [900, 700])
    page.press("#marks", "ArrowLeft")
    expect(page.locator("#follow")).to_have_attribute("aria-pressed", "false")


def test_the_header_is_green_only_while_all_is_well_and_a_pause_keeps_the_map(page, tmp_path):
    state, pulses = page.locator("#state"), iter(range(2000, 99_999))

    def becomes(label, words="", **dbs):
        sink.status = {"stages": {"dbs": {"ready": True, "busy": 0.5, "lag_s": 0.1, "pulses_lost": 0} | dbs}}

        def is_shown():
            sink.feed(view=view(next(pulses)))
            return state.inner_text() == label and words in page.text_content("#explanation")

        wait_for(is_shown)

    with Sink(tmp_path) as sink:
        open_live(page, sink)
        becomes("Live")
        becomes("Late", "15 s behind", lag_s=15)
        becomes("Degraded", "Imaging is being skipped", pulses_lost=900)

        read(page, "map.lookAt({ eastM: -400, northM: -300, metresPerPx: 0.2 })")
        wait_for(lambda: is_inked(page, "ground", -400, -300))
        with page.expect_response(lambda response: "top=-200&left=-300" in response.url):
            page.click("#pause")
        for sweep in (2, 3, 4):
            sink.feed(sweep_tiles(sweep, bright_m=(-400, 0)))
        page.click("#fit-map")
        wait_for(lambda: shows(page, "ground", 100, 50, WHITE) and not shows(page, "ground", 100, -50, WHITE))
        expect(state).to_have_text("Paused")
    expect(state).to_have_text("Disconnected")


def test_a_finished_run_opens_on_its_tracks_and_a_link_brings_a_moment_back(page, tmp_path):
    ours, other = tmp_path / "monday", tmp_path / "tuesday"
    with Sink(ours) as sink:
        sink.begin()
        sink.feed(detections=[detection(2000, 200, snr_db=11), detection(9000, -200, snr_db=22)])
        updates = [track(7, 8000), track(7, 19_030, 0, 100), track(7, 20_000, status="ended")]
        sink.feed(sweep_tiles(9), tracks=updates)
        sink.begin()
        sink.feed(detections=[detection(100, stream=1)], tracks=[update | {"stream": 1} for update in updates])
    with Sink(other) as sink:
        sink.begin()
        sink.feed(detections=[detection(9000, snr_db=33)])

    slider, name = page.get_by_role("slider", name="Time"), page.locator("#chosen-name")
    with served(ours) as server:
        page.goto(server.url)
        expect(page.locator("#moment")).to_have_text("19.0 s of 20.0 s")
        expect(page).to_have_title("monday · stream-proc")
        assert read(page, "scene.tracks.get(7).at(-1).status") == "confirmed"

        page.select_option("#stream", "0")
        slider.fill("9.5")
        expect(page.locator("#no-map")).to_contain_text("No map is stored before 19.8 s")
        page.get_by_role("cell", name="22.0").click()
        read(page, "map.lookAt({ eastM: -150, northM: 20, metresPerPx: 0.5 })")
        wait_for(lambda: "0.5000" in read(page, "location.hash"))
        page.reload()
        expect(name).to_have_text("Detection")
        expect(page.locator("#moment")).to_have_text("9.5 s of 20.0 s")
        assert read(page, f"[scene.stream, ...{CENTRE}, map.viewport.metresPerPx]") == [0, -150, 20, 0.5]
        wait_for(lambda: is_inked(page, "marks", 0, 10, 1))
        slider.fill("2")
        expect(name).to_be_hidden()
        slider.fill("9")
        expect(column(page, 5)).to_have_text(["22.0", "11.0"])
    with served(other, server.port):
        expect(column(page, 5)).to_have_text(["33.0"])
        expect(page.locator("#run")).to_have_text("tuesday")


def test_roads_show_their_speed_and_what_was_not_seen(page, sink, tmp_path):
    ways = [way(n, (-500, north_m), (500, north_m)) for n, north_m in enumerate((300, 200, -100, -200, -300), 1)]
    rows = [traffic(1, 1000, 30, name="<b>Ring"), traffic(1, 1000, 2, name="<b>Ring", forward=False, vehicles=9)]
    rows += [traffic(2, 1000), traffic(3, 1000, unseen="across"), traffic(4, 1000, unseen="queue")]
    log_roads(tmp_path, ways, rows)
    on_road = {"way_id": 2, "name": None, "east_m": 0, "north_m": 200, "probability": 0.9, "speed_mps": 14}
    driven = [track(7, pulse, east_m, 200, road=on_road) for pulse, east_m in [(500, -400), (900, -200)]]
    open_live(page, sink, detections=[detection(500, 60, 150, road=on_road)], tracks=driven)
    expect(column(page, 1)).to_have_text(["Way 4 → E", "<b>Ring → W", "<b>Ring → E", "Way 2 → E", "Way 3 → E"])
    expect(column(page, 2)).to_have_text(["queue", "2.0", "30.0", "empty", "unseen"])
    teal, red, grey, violet = (45, 205, 200), (230, 55, 80), (147, 163, 182), (183, 156, 230)
    for north_m, colour in [(297, teal), (303, red), (200, grey), (-100, violet), (-200, red), (-300, violet)]:
        wait_for(
            lambda north_m=north_m, colour=colour: shows(page, "roads", 0, north_m, colour, 1 if north_m > 250 else 4)
        )
    assert [is_inked(page, "marks", *place) for place in [(0, 200), (60, 150)]] == [True, False], "it is on its road"
    assert [is_inked(page, "marks", east_m, 200, 1) for east_m in (-200, -300)] == [True, False], "no trail hides it"

    page.mouse.click(*on_screen(page, 300, -100))
    expect(page.locator("#figures")).to_contain_text("across the line of sight")
    log_roads(tmp_path, rows=[traffic(3, 2000, 20)])
    expect(page.locator("#figures")).to_contain_text("20.0 m/s, 72 km/h")
    page.uncheck("#show-roads")
    wait_for(lambda: is_inked(page, "marks", 60, 150) and not is_inked(page, "roads", 0, -100, 4))
    assert is_inked(page, "marks", -300, 200, 1)


def test_every_screen_has_room_for_the_map_the_clock_and_the_chosen_figures(page, sink):
    open_live(page, sink, tracks=[track(7, 1500)], view=view(1800))
    page.get_by_role("button", name="Legend", exact=True).click()
    expect(page.locator("#legend")).to_contain_text(re.compile("Hollow.*ellipse.*coasting.*Keys", re.DOTALL))
    page.keyboard.press("Escape")

    def area(part):
        box = page.locator(part).is_visible() and page.locator(part).bounding_box()
        return box["width"] * box["height"] if box else 0

    for width, height in [(800, 900), (860, 900), (861, 600), (932, 430), (360, 640)]:
        page.set_viewport_size({"width": width, "height": height})
        wait_for(lambda: read(page, "map.viewport.width === document.getElementById('map').clientWidth"))
        assert page.locator("#clock").evaluate("clock => clock.scrollWidth - clock.clientWidth") == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert sum(map(area, ("#key", "#zoom", "#overview"))) < 0.25 * area("#map"), (width, height)
        page.mouse.click(*on_screen(page, 0, 0))
        expect(page.locator("#figures")).to_be_in_viewport(ratio=1)
        page.click("#unchoose")


def test_the_mosaic_is_a_layer_of_a_live_run_and_of_a_finished_one(page, tmp_path):
    def shows_first_sweep():
        return shows(page, "ground", 100, 50, WHITE)

    with Sink(tmp_path) as sink:
        open_live(page, sink)
        expect(page.get_by_label("Mosaic")).to_be_disabled()
        for sweep in (1, 2):
            sink.feed(sweep_tiles(sweep, bright_m=(-400, 0)))
        wait_for(lambda: not shows_first_sweep())
        page.get_by_label("Mosaic").check()
        wait_for(lambda: shows_first_sweep() and shows(page, "ground", -400, 0, WHITE))
        sink.feed(sweep_tiles(3, bright_m=(400, 0)) + sweep_tiles(4))
        wait_for(lambda: shows(page, "ground", 400, 0, WHITE))
    with served(tmp_path) as server:
        page.goto(server.url)
        page.get_by_label("Mosaic").check()
        wait_for(lambda: "mosaic" in read(page, "location.hash"))
        page.reload()
        wait_for(lambda: shows(page, "ground", -400, 0, WHITE))
