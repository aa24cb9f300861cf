from pathlib import Path
from typing import Annotated

import typer

_READ_WITHIN_S = 3600.0


def prune(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The TOML configuration.")],
    segments: Annotated[
        list[str] | None, typer.Argument(metavar="[SEGMENT]...", help="Segments to delete.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Delete all unused ones.")] = False,
) -> None:
    """List the checkpoints of segments that are no longer configured, or delete them."""
    from wavegrid.broker.orphans import delete_orphans, find_orphans
    from wavegrid.model.config.load import load_settings
    from wavegrid.model.errors import WavegridError
    from wavegrid.service.metrics import Metrics
    from wavegrid.service.run import build_stages

    settings = load_settings(config)
    stages = build_stages(settings, ["serve"], Metrics())
    orphans = find_orphans(settings.kafka, stages, _READ_WITHIN_S)
    names = sorted({each.name for each in orphans})
    if others := sorted(set(segments or ()) - set(names)):
        raise WavegridError(
            f"{others[0]!r} is still in {config}, or has no checkpoint: nothing was deleted"
        )
    chosen = names if every else sorted(set(segments or ()))
    if chosen:
        delete_orphans(settings.kafka, [each for each in orphans if each.name in chosen])
    for name in names:
        print(f"{'deleted' if name in chosen else 'left over'}: {name!r}")
    if not names:
        print("no checkpoint is left over")
