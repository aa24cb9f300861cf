from pathlib import Path
from typing import Annotated

import typer


def ingest(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The TOML configuration.")],
    workers: Annotated[
        int, typer.Option(min=1, max=256, help="Processes that share the raw topics' partitions.")
    ] = 1,
) -> None:
    """Read GPS and detector reports from Kafka, and publish each segment's probes until stopped."""
    from wavegrid.model.config.load import load_settings
    from wavegrid.service.run import run_service

    run_service(load_settings(config), ["ingest"], workers=workers)
