from pathlib import Path
from typing import Annotated

import typer


def notify(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A configuration with [notify].")],
) -> None:
    """Post incidents, and queue events if asked, to a webhook."""
    import signal

    from wavegrid.consumers.notify.run import Notifier
    from wavegrid.model import logs
    from wavegrid.model.config.load import load_settings

    settings = load_settings(config)
    notifier = Notifier(settings)
    signals: list[int] = []  # A handler must take no lock.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    logs.start_logging(settings.log)
    notifier.run(lambda: bool(signals))
