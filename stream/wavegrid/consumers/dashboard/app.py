"""The web application and its public routes."""

import mimetypes
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any

import orjson
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest

from wavegrid.consumers.dashboard import views
from wavegrid.consumers.dashboard.archive import ArchiveSource
from wavegrid.consumers.dashboard.geojson import as_geojson
from wavegrid.consumers.dashboard.metrics import CorridorMetrics
from wavegrid.consumers.dashboard.network import Layered, network_geojson
from wavegrid.consumers.dashboard.page_routes import json_response, page_routes
from wavegrid.consumers.dashboard.store import MapStore, Road
from wavegrid.consumers.dashboard.tile_server import TileServer
from wavegrid.consumers.dashboard.views import Level
from wavegrid.model.messages.outputs import SpeedMap

_STATIC = Path(__file__).parent / "static"
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{images}; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def build_app(
    store: MapStore,
    host_names: Sequence[str] | None = None,
    tiles: TileServer | None = None,
    archive: ArchiveSource | None = None,
) -> FastAPI:
    """`host_names` are those that a request may be addressed to. None allows any."""
    # Windows can have .js registered as plain text, which a browser refuses to run.
    mimetypes.add_type("text/javascript", ".js")
    app = FastAPI(openapi_url=None)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    # Leaflet cancels a tile by giving it an empty `data:` picture.
    policy = _POLICY.format(images=f" data: {tiles.origin}" if tiles else "")

    @app.middleware("http")
    async def guard(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Any:
        # Another site can point its own name at 127.0.0.1, and then read this one as its own.
        if host_names is None or _host_name(request) in host_names:
            response = await respond(request)
        else:
            response = json_response({"detail": "unknown host name: add it with --allow-host"}, 400)
        response.headers.update(_HEADERS | {"Content-Security-Policy": policy})
        return response

    def road_of(level: Level, name: str) -> Road:
        if (road := views.roads_of(store, level).get(name)) is None:
            raise HTTPException(404, f"no such {level}")
        return road

    def newest_of(level: Level, name: str) -> tuple[bytes, str]:
        with store.lock:
            road = road_of(level, name)
            if road.newest is None:
                raise HTTPException(503, f"no map has arrived for this {level}")
            return road.newest.json, views.freshness(store, road)["state"]

    def listing(level: Level) -> Response:
        with store.lock:
            listed = views.listed(store, level)
        return json_response(
            {"schema_version": 1, "recording": store.recording, f"{level}s": listed}
        )

    def as_published(level: Level, name: str) -> Response:
        text, state = newest_of(level, name)
        if state == "expired":
            raise HTTPException(503, f"the newest map of this {level} has expired")
        return Response(text, media_type="application/json")

    @app.get("/api/segments")
    def segments() -> Response:
        return listing("segment")

    @app.get("/api/corridors")
    def corridors() -> Response:
        return listing("corridor")

    @app.get("/api/map")
    def newest_map(segment: str) -> Response:
        return as_published("segment", segment)

    @app.get("/api/corridor")
    def newest_corridor(corridor: str) -> Response:
        return as_published("corridor", corridor)

    @app.get("/api/map.geojson")
    def newest_geojson(segment: str) -> Response:
        centre_line = road_of("segment", segment).centre_line
        if not centre_line:
            raise HTTPException(404, "this segment has no centre_line in the configuration")
        text, state = newest_of("segment", segment)
        collection = as_geojson(SpeedMap.from_json(text), centre_line, state)
        return Response(orjson.dumps(collection), media_type="application/geo+json")

    @app.get("/api/network.geojson")
    def network() -> Response:
        with store.lock:
            segments = [
                Layered(
                    road.id,
                    road.centre_line,
                    road.length_m,
                    views.freshness(store, road)["state"],
                    road.newest.json if road.newest else None,
                    [each for each in views.incidents_of(store, road) if each.active],
                )
                for road in store.roads.values()
                if road.centre_line
            ]
        if not segments:
            raise HTTPException(404, "no segment has a centre_line in the configuration")
        return Response(orjson.dumps(network_geojson(segments)), media_type="application/geo+json")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(CorridorMetrics(store)), media_type=_METRICS_TYPE)

    app.include_router(page_routes(store, tiles, archive))
    app.mount("/", StaticFiles(directory=_STATIC, html=True))
    return app


def _host_name(request: Request) -> str:
    host = request.headers.get("host", "").lower()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
