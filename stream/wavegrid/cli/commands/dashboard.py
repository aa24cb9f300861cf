from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wavegrid.model.errors import WavegridError

if TYPE_CHECKING:
    from wavegrid.consumers.dashboard.server import Source


def dashboard(
    folder: Annotated[
        Path | None,
        typer.Argument(help="A folder that `wavegrid replay` or `wavegrid archive` wrote."),
    ] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Read the default topics there.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(help="The service's configuration: its Kafka, segments and centre lines."),
    ] = None,
    host: Annotated[str, typer.Option(help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another host name to accept, such as a proxy's."),
    ] = None,
    history_s: Annotated[
        float, typer.Option(min=0, help="Start this far back in the Kafka topics.")
    ] = 120.0,
    tiles: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A background for the map, with {z}, {x} and {y} in it."),
    ] = None,
    tiles_credit: Annotated[
        str, typer.Option(metavar="TEXT", help="The credit that the tiles' licence asks for.")
    ] = "",
) -> None:
    """Show the corridors and segments in a browser, from Kafka, a replay or an archive."""
    if folder and kafka:
        raise WavegridError("give a replay's folder or --kafka, not both")
    if kafka and config:
        raise WavegridError("give --kafka or --config, not both: the configuration names Kafka")
    if not (folder or kafka or config):
        raise WavegridError("give a replay's folder, --kafka HOST:PORT or --config FILE")
    if not history_s >= 0:
        raise WavegridError("--history-s must be a number of seconds")

    from wavegrid.consumers.archive.reader import is_archive
    from wavegrid.consumers.dashboard.archive import ArchiveSource
    from wavegrid.consumers.dashboard.folder import FolderSource
    from wavegrid.consumers.dashboard.server import serve
    from wavegrid.consumers.dashboard.store import MapStore
    from wavegrid.consumers.dashboard.tile_server import TileServer
    from wavegrid.model.config.load import kafka_at, load_settings

    tile_server = None if tiles is None else TileServer(tiles, tiles_credit)
    settings = load_settings(config) if config else None
    segments = settings.segments if settings else []
    corridors = [corridor.id for corridor in settings.layout().corridors] if settings else []
    source: Source
    if folder and is_archive(folder):
        store = MapStore(f"Archive in {folder}", segments, corridors, recording=True)
        source = ArchiveSource(folder, store, segments)
    elif folder:
        store = MapStore(f"Recording in {folder}", segments, corridors, recording=True)
        source = FolderSource(folder, store)
    else:
        from wavegrid.consumers.dashboard.topics import TopicSource

        connection = settings.kafka if settings else kafka_at(kafka or "")
        store = MapStore(f"Kafka at {connection.bootstrap_servers}", segments, corridors)
        source = TopicSource(
            connection, store, history_s, corridors=bool(corridors or not settings)
        )
    serve(store, source, host, port, allow_host or (), tile_server)
