"""The routes under /page, which serve the page alone and may change."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Response

from wavegrid.consumers.dashboard import views
from wavegrid.consumers.dashboard.archive import ArchiveSource
from wavegrid.consumers.dashboard.geojson import cell_lines
from wavegrid.consumers.dashboard.store import MapStore, Road
from wavegrid.consumers.dashboard.tile_server import TileServer
from wavegrid.consumers.dashboard.timeline import timeline_of
from wavegrid.consumers.dashboard.views import Level
from wavegrid.model.errors import WavegridError

_Time = Annotated[float | None, Query(gt=-1e12, lt=1e12)]
_LONGEST_DAY_S = 25 * 3600


def json_response(value: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(value, default=vars), status, media_type="application/json")


def page_routes(
    store: MapStore, tiles: TileServer | None, archive: ArchiveSource | None
) -> APIRouter:
    router = APIRouter(prefix="/page")

    @contextmanager
    def reporting_damage() -> Iterator[None]:
        """A damaged file of an archive is named on the page, and the other times stay readable."""
        try:
            yield
        except (WavegridError, OSError) as error:
            store.problem = f"The archive cannot be read: {error}"

    @router.get("/overview")
    def overview(at_s: _Time = None) -> Response:
        shown = store
        if archive and at_s is not None:
            with reporting_damage():
                shown = archive.all_roads(at_s)
        with shown.lock:
            view = views.overview(shown, at_s) | views.source_state(store)
        span = archive and {"first_s": archive.first_s, "last_s": archive.last_s}
        return json_response(view | {"archive": span})

    @router.get("/road")
    def detail(
        level: Level,
        id: str,
        at_s: _Time = None,
        span_s: Annotated[float, Query(gt=0, le=86_400)] = 600,
        known: int = -1,
    ) -> Response:
        shown = store
        if archive:
            shown = MapStore(store.source, recording=True)
            with reporting_damage():
                shown = archive.one_road(
                    level, id, archive.last_s if at_s is None else at_s, span_s
                )
        with shown.lock:
            listed = views.roads_of(shown, level).get(id)
            view = views.detail(shown, listed or Road(id), at_s, span_s, known)
            view["entry"] = listed and views.entry_of(shown, level, listed, at_s)
        if archive and "scene" in view:
            view["scene"] |= {"first_s": archive.first_s, "last_s": archive.last_s}
        return json_response(view | {"level": level, "at_s": at_s, "loading": store.loading})

    @router.get("/timeline")
    def timeline(level: Level, id: str, from_s: _Time = None, to_s: _Time = None) -> Response:
        """Of an archive, the day from `from_s` to `to_s`. Otherwise all that the store holds."""
        found = None
        if archive and from_s is not None and to_s is not None:
            with reporting_damage():
                found = archive.timeline(level, id, from_s, min(to_s, from_s + _LONGEST_DAY_S))
        elif not archive:
            with store.lock:
                if (road := views.roads_of(store, level).get(id)) and road.newest:
                    found = timeline_of(road.newest.history)
        return json_response({"timeline": found})

    @router.get("/shape")
    def shape(level: Level, id: str, at_s: _Time = None) -> Response:
        shown = store
        if archive:
            with reporting_damage():
                shown = archive.all_roads(archive.last_s if at_s is None else at_s)
        with shown.lock:
            road = views.roads_of(shown, level).get(id) or Road(id)
            segments = views.segments_of(shown, road)
            lines = [(part, own.centre_line) for own, part in segments if own.centre_line]
            newest = road.newest
        cells = cell_lines(lines, newest.history.cells, newest.history.cell_m) if newest else []
        return json_response({"cells": cells, "tiles": tiles})

    return router
