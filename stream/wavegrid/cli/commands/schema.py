from typing import Annotated

import typer

from wavegrid.model.errors import WavegridError


def schema(
    name: Annotated[
        str | None,
        typer.Argument(
            help="probe, probe_batch, flush, map, anomaly, queue_event, incident, corridor, "
            "rejected or config."
        ),
    ] = None,
) -> None:
    """Print the JSON Schema of one message, or an object that holds them all by name."""
    import json

    from wavegrid.model.config.settings import Settings
    from wavegrid.model.messages.schemas import MESSAGES, json_schema

    schemas = {key: json_schema(model) for key, model in (MESSAGES | {"config": Settings}).items()}
    if name is not None and name not in schemas:
        raise WavegridError(f"there is no schema {name!r}: choose from {', '.join(schemas)}")
    print(json.dumps(schemas if name is None else schemas[name], indent=2))
