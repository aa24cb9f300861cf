"""Loads a configuration file, and explains any error in one line."""

import difflib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import read_text

Location = tuple[int | str, ...]


def load_settings(path: str | Path) -> Settings:
    """Paths inside the file are relative to its folder."""
    path = Path(path)
    try:
        document = tomllib.loads(read_text(path))
    except ValueError as error:
        escape = "\\" in str(error) or "hex value" in str(error)
        hint = "; put a Windows path in single quotes" if escape else ""
        raise WavegridError(f"{path}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise WavegridError(f"{path}: not valid TOML: nested too deeply") from None
    try:
        return Settings.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise WavegridError(f"{path}: {_explain(error, Settings)}") from None


def kafka_at(address: str) -> KafkaSettings:
    """The default settings for a broker that is named on the command line."""
    try:
        return KafkaSettings(bootstrap_servers=address)
    except ValidationError as error:
        raise WavegridError(_explain(error, KafkaSettings)) from None


def _explain(error: ValidationError, root: type[BaseModel]) -> str:
    # A misspelt setting also shows as a missing one. The misspelling is the cause.
    fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    name = _dotted(fault["loc"])
    if fault["type"] == "extra_forbidden":
        nearest = _nearest(fault["loc"], root)
        return f"{name} is not a setting" + (f": did you mean {nearest}?" if nearest else "")
    if fault["type"] == "missing":
        return f"{name} is missing"
    if fault["type"] == "list_type" and name in ("segments", "corridors", "ingest.sources"):
        return f"write [[{name}]], with double brackets, above each {name.split('.')[-1][:-1]}"
    if fault["type"] == "model_type":
        return f"{name} must be a table of settings"
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
    return f"{name}: {cause}" if name else cause


def _dotted(location: Location) -> str:
    """Counts the tables of a list from 1, as a person would."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(parts).removeprefix(".")


def _nearest(location: Location, root: type[BaseModel]) -> str | None:
    """The right name in another section, else a like name in this one, else one anywhere."""
    *section, typed = (part for part in location if isinstance(part, str))
    typed = typed.lower().replace("-", "_")
    known = list(_settings_of(root))
    here = {path[-1]: path[-1] for path in known if list(path[:-1]) == section}
    anywhere = {path[-1]: ".".join(path) for path in reversed(known)} | here
    for names, likeness in ((anywhere, 1.0), (here, 0.6), (anywhere, 0.75)):
        if like := difflib.get_close_matches(typed, names, n=1, cutoff=likeness):
            return names[like[0]]
    return None


def _settings_of(annotation: Any) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (name,)
            yield from ((name, *inner) for inner in _settings_of(field.annotation))
    for argument in get_args(annotation):
        yield from _settings_of(argument)
