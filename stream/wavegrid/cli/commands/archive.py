from pathlib import Path
from typing import Annotated

import typer

from wavegrid.model.errors import WavegridError


def archive(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The service's configuration.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The archive's folder.")],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Time zone of a new folder's dates.  [default: UTC]"),
    ] = None,
    every_s: Annotated[float, typer.Option(help="Write new files this often.")] = 300.0,
    once: Annotated[
        bool, typer.Option("--once", help="Stop after what the topics hold now.")
    ] = False,
    probes: Annotated[
        bool, typer.Option("--probes", help="Also keep the probes, for `wavegrid replay`.")
    ] = False,
) -> None:
    """Write the live rows, queues, incidents and anomalies to Parquet files by date."""
    if not 0 < every_s <= 3600:
        raise WavegridError("--every-s must be above 0 and at most 3600")

    import signal
    from contextlib import closing

    from wavegrid.consumers.archive.folder import ArchiveFolder
    from wavegrid.consumers.archive.probes import ProbeCollector
    from wavegrid.consumers.archive.run import run_archive
    from wavegrid.model import logs
    from wavegrid.model.config.load import load_settings

    settings = load_settings(config)
    signals: list[int] = []  # A handler must take no lock.
    collector = ProbeCollector(settings) if probes else None
    with closing(ArchiveFolder(out, timezone, collector)) as folder:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, _: signals.append(number))
        logs.start_logging(settings.log)
        run_archive(settings, folder, lambda: bool(signals), every_s=every_s, once=once)
