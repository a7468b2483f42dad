"""The current tracks and traffic as GeoJSON and KML, for other maps to poll."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream_proc.errors import InputError
from stream_proc.output.exports import geojson, kml
from stream_proc.output.exports.features import Feature, Layers, point, road
from stream_proc.output.exports.run import TrackUpdate, Traffic
from stream_proc.web.roads import Roads
from stream_proc.web.scene import TRAILS_S, Scene

_KML_TYPE = "application/vnd.google-earth.kml+xml"
_REFRESH_S = {"tracks": 2, "traffic": 10}

Feed = dict[str, Any]


def layer_routes(scene: Scene, roads: Roads) -> list[Route]:
    def tracks(feed: Feed, start: datetime | None) -> Iterator[Feature]:
        now_s = feed["time_s"] + feed.get("silent_s", 0)  # a sender that has gone silent leaves no tracks for ever
        for update in {update["track_id"]: update for update in feed["tracks"]}.values():
            if update["status"] in ("confirmed", "coasting") and (age_s := now_s - update["time_s"]) < TRAILS_S:
                feature = point(TrackUpdate.model_validate(update), start)
                feature["properties"]["age_s"] = round(max(age_s, 0.0), 1)
                yield feature

    def traffic(feed: Feed, start: datetime | None) -> Iterator[Feature]:
        rows = roads.traffic(roads.interval(feed["stream"], feed["pulse"]))
        roads.catch_up()
        return (road(row, roads.parts(row.stream, row.way_id), start) for row in map(Traffic.model_validate, rows))

    def route(layer: Callable[[Feed, datetime | None], Iterator[Feature]], suffix: str) -> Route:
        async def answer(request: Request) -> Response:
            query = request.query_params
            feed = scene.feed(query if query.keys() & {"stream", "time_s"} else {"run": ""})
            radar = feed.get("radar")
            if radar and not radar["located"]:
                raise InputError("this stream has no latitudes and longitudes; give the radar an origin")
            start = datetime.fromisoformat(radar["start_time"]) if radar and radar["start_time"] else None
            layers: Layers = {layer.__name__: layer(feed, start) if radar else ()}
            if suffix == "kml":
                return Response(b"".join(kml.encode(layers, timed=False)), media_type=_KML_TYPE)
            return Response(b"".join(geojson.encode(layers)), media_type="application/geo+json")

        return Route(f"/api/{layer.__name__}.{suffix}", answer)

    async def links(request: Request) -> Response:
        each = [(name, str(request.url.replace(path=f"/api/{name}.kml")), s) for name, s in _REFRESH_S.items()]
        return Response(kml.network_links(each), media_type=_KML_TYPE)

    routes = [route(layer, suffix) for layer in (tracks, traffic) for suffix in ("geojson", "kml")]
    return [*routes, Route("/api/live.kml", links)]
