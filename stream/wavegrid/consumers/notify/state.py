"""What the notifier needs in order to resume, in one JSON file that is replaced atomically."""

import os
from pathlib import Path
from typing import Any

import orjson
from pydantic import BaseModel

from wavegrid.broker.resuming_reader import PartitionId
from wavegrid.model.errors import WavegridError

VERSION = 1


class Notification(BaseModel):
    subject: str
    """The key of its incident or queue in `State.subjects`."""
    expires_s: float
    body: dict[str, Any]


class Subject(BaseModel):
    """An incident or a queue that has passed the filter, as of its newest message."""

    segment: str
    run: int
    time_s: float
    condition: str
    """An update is sent if it changes this. Empty if the last notification has expired."""
    announced: bool = False
    """The endpoint has accepted a notification of it."""
    forget_s: float


class State(BaseModel):
    version: int = VERSION
    offsets: list[tuple[PartitionId, int]] = []
    subjects: dict[str, Subject] = {}
    unsent: list[Notification] = []


def load_state(path: Path) -> State:
    if not path.exists():
        return State()
    try:
        document = orjson.loads(path.read_bytes())
        if document["version"] > VERSION:
            raise WavegridError(f"{path} is of a newer wavegrid: upgrade this one")
        return State.model_validate(document)
    except (ValueError, KeyError, TypeError):
        raise WavegridError(
            f"{path} is not a notifier's state: delete it, or change notify.state_file"
        ) from None


def save_state(state: State, path: Path) -> None:
    partial = path.with_name(f"{path.name}.part")
    try:
        with partial.open("wb") as file:
            file.write(state.model_dump_json().encode())
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise WavegridError(f"notify.state_file: cannot write {path}: {error.strerror}") from None
