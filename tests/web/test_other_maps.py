"""The live layers, as GDAL reads them, and Cursor on Target, as it arrives at a socket."""

import socket
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest
from pydantic import ValidationError

from stream_proc.output.checkpoint import StreamRecord
from stream_proc.runtime.sink.tak import TakSender
from stream_proc.settings import Settings
from tests.output.support import read_with_gdal
from tests.support import wait_for
from tests.web.support import FIXED_RADAR, RADAR, Sink, degrees, log_roads, track, traffic, view, way

START = datetime(2020, 6, 1, 12, tzinfo=UTC)
DATED = RADAR.model_copy(update={"start_time": START, "simulated": True})


@pytest.mark.parametrize("suffix", ["geojson", "kml"])
def test_gdal_polls_the_current_tracks_and_traffic(tmp_path, suffix):
    def poll(layer):
        return read_with_gdal(f"{sink.server.url}/api/{layer}.{suffix}?token=secret")

    with Sink(tmp_path, token="secret") as sink:
        assert [sink.ask(f"/api/tracks.{suffix}?token={token}").status for token in ("secret", "other")] == [200, 401]
        sink.begin(DATED)
        updates = [track(number, 1000) for number in (1, 2, 3)]
        updates += [track(1, 2000, 50, 60, speed_mps=20), track(2, 2000, status="ended"), track(3, 2000, status="lost")]
        sink.feed(tracks=updates, view=view(2500))
        (row,) = poll("tracks")
        assert row["places"] == [pytest.approx(list(degrees(50, 60).values()), abs=1e-8)]
        assert (row["track_id"], float(row["speed_mps"])) == ("1", 20) and float(row["age_s"]) >= 0.5

        rows = [
            traffic(5, 1000, 9),
            traffic(5, 2000, 21, name="A & <B>"),
            traffic(5, 2000, None, "slow", forward=False),
        ]
        log_roads(tmp_path, [way(5, (0, 0), (0, 100))], rows)
        ahead, back = poll("traffic")
        assert (float(ahead["speed_mps"]), ahead.get("road_name") or ahead["name"]) == (21, "A & <B>")
        assert (back["speed_mps"], back["unseen"], back["places"]) == ("", "slow", ahead["places"][::-1])


def test_the_link_for_google_earth_names_routes_that_answer(tmp_path):
    with Sink(tmp_path, token="a&b") as sink:
        document = ElementTree.fromstring(sink.ask("/api/live.kml?token=a%26b").body)
        paths = [link.text.removeprefix(sink.server.url) for link in document.findall(".//{*}href")]
        assert [sink.ask(path).status for path in paths] == [200, 200]
        assert sink.ask("/api/detections?token=a%26b").status == 401
        sink.begin(FIXED_RADAR)
        assert "give the radar an origin" in sink.ask(paths[0]).json()["error"]


def stream_of(radar):
    return StreamRecord(stream=0, key="flight", radar=radar, settings={}, first_pulse=0)


def test_tracks_arrive_as_cursor_on_target_events():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        sender = TakSender(f"udp://127.0.0.1:{listener.getsockname()[1]}")
        sender.add(stream_of(DATED), [track(1, 1000), track(1, 2500, 20_000), track(2, 2500, status="ended")])
        sender.close()
        moving, ended = (ElementTree.fromstring(listener.recv(2000)) for _ in range(2))

    def seconds(event, later, earlier):
        return (datetime.fromisoformat(event.get(later)) - datetime.fromisoformat(event.get(earlier))).total_seconds()

    assert [moving.get(name) for name in ("version", "type", "how", "opex")] == ["2.0", "a-u-G", "m", "s"]
    assert datetime.fromisoformat(moving.get("start")) == START + timedelta(seconds=2.5)
    assert seconds(moving, "stale", "time") > 2.25 * RADAR.sweep_s and seconds(ended, "stale", "time") == 0
    assert moving.get("uid") != ended.get("uid")
    point = {name: float(value) for name, value in moving.find("point").items()}
    assert [point["lon"], point["lat"]] == pytest.approx(list(degrees(20_000, 0).values()), abs=1e-7)
    assert (point["hae"], point["ce"]) == (pytest.approx(120 + 20_000**2 / 2 / 6.385e6, abs=0.1), 15)
    # The meridians converge by the difference in longitude, 0.216°, times the sine of the latitude.
    assert moving.find("detail/track").attrib == {"course": "359.9", "speed": "12.00"}


def test_a_tcp_reader_that_is_away_is_reported_and_found_again():
    stream = stream_of(RADAR)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        sender = TakSender(f"tcp://127.0.0.1:{listener.getsockname()[1]}")
        sender.add(stream, [track(1, 1000)])
        assert "connection refused; check network.cot" in wait_for(lambda: sender.problem)
        listener.listen()
        sender.add(stream, [track(2, 2000)])
        sender.close()
        with listener.accept()[0] as link, link.makefile("rb") as file:
            assert ElementTree.fromstring(file.read()).find("detail/contact").get("callsign") == "T2"
    assert sender.problem is None


@pytest.mark.parametrize("address", ["localhost:6969", "tls://localhost:8089", "udp://localhost", "udp://localhost:0"])
def test_nothing_is_sent_without_a_whole_address(address):
    assert Settings().network.cot is None
    with pytest.raises(ValidationError, match="give udp://HOST:PORT or tcp://HOST:PORT"):
        Settings(network={"cot": address})


def test_the_traffic_is_empty_until_the_first_interval_ends(tmp_path):
    with Sink(tmp_path) as sink:
        sink.begin(DATED)
        log_roads(tmp_path, [way(5, (0, 0), (0, 100))], [])
        assert (tmp_path / "traffic.jsonl").stat().st_size == 0
        assert sink.ask("/api/traffic.geojson").status == 200
