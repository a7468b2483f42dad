"""Any query gets an answer or a refusal with a reason, from a live sink and from a finished run."""

import random
from urllib.parse import quote

import pytest

from stream_proc.web.archive import Archive
from stream_proc.web.server import Server
from tests.web.support import ask, detection, log_roads, sweep_tiles, track, traffic, way

PAGES = [{"cursor": 0, "limit": 5}, {"stream": 0, "pulse": 5, "after": "a"}]
WINDOW = {"top": -300, "left": -300, "bottom": 300, "right": 300, "level": 1, "after": 0, "black_db": 0}
AWKWARD = [
    "",
    "0",
    "-1",
    "1",
    "0.5",
    "-0",
    "1e308",
    "nan",
    "inf",
    "9" * 5000,
    2**53,
    -(2**53),
    2**31,
    "\u0663",
    "\0",
    "é",
]


@pytest.mark.parametrize("finished", [False, True])
def test_spoilt_queries(sink, tmp_path, finished):
    sink.begin()
    sink.feed(sweep_tiles(0), [detection(pulse) for pulse in (5, 9)], [track(1, 9)])
    log_roads(tmp_path, [way(1, (0, 0), (9, 9))], [traffic(1, 9)])
    sink.maps.finish()
    with Server("127.0.0.1", 0, tmp_path, Archive(tmp_path) if finished else sink.live, dict) as server:
        feed = ask(server.port, "/page/feed").json()
        queries = [
            *((path, query) for path in ("/api/detections", "/api/tracks") for query in PAGES),
            ("/page/feed", {"stream": 0, "time_s": 1, "epoch": feed["epoch"], "after": 0}),
            ("/page/roads", {"stream": 0, "pulse": 5, "cursor": 0, "interval": ""}),
            ("/api/traffic.kml", {"stream": 0, "time_s": 1}),
            ("/page/truth", {"start_s": 0, "stop_s": 1}),
            *[("/page/pixels", WINDOW | {"key": feed["maps"][0]["key"]})] * 3,
        ]
        dice, statuses = random.Random(finished), set()
        for path, query in queries * 25:
            spoilt = query | {name: dice.choice(AWKWARD) for name in dice.sample(list(query), dice.randint(1, 2))}
            url = path + "?" + "&".join(f"{name}={quote(str(value))}" for name, value in spoilt.items())
            answer = ask(server.port, url)
            statuses.add(answer.status)
            assert answer.status == 200 or (answer.status in (400, 404) and len(answer.json()["error"]) < 300), url
    assert statuses == {200, 400, 404}
