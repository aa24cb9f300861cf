"""A `[cell, tick]` array on disk, with a JSON file of the same name that says where it lies."""

from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
import orjson
from pydantic import BaseModel, Field, ValidationError

from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats
from wavegrid.model.text import read_text
from wavegrid_solver.raster import Raster

FORMAT_VERSION = 1
MAX_VALUES = 20_000_000


class ArrayMetadata(BaseModel):
    format_version: Literal[1]
    start_s: float = Field(allow_inf_nan=False)
    tick_s: float
    cell_m: float


def check_size(raster: Raster, remedy: str) -> None:
    if raster.cells * raster.ticks > MAX_VALUES:
        raise WavegridError(
            f"{raster.cells:,} cells by {raster.ticks:,} ticks is over {MAX_VALUES:,} values: "
            f"{remedy}"
        )


def write_array(path: Path, speed_kmh: Floats, raster: Raster, **more: Any) -> None:
    np.save(path, speed_kmh)
    about = {
        "format_version": FORMAT_VERSION,
        "wavegrid_version": version("wavegrid"),
        "axes": ["cell", "tick"],
        "unit": "km/h",
        "start_m": 0.0,
        "cell_m": raster.cell_m,
        "cells": raster.cells,
        "start_s": raster.start_s,
        "tick_s": raster.tick_s,
        "ticks": raster.ticks,
    }
    style = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    path.with_suffix(".json").write_bytes(orjson.dumps(about | more, option=style))


def read_array(path: Path) -> tuple[Floats, ArrayMetadata | None]:
    """The array, and its origin if a JSON file lies beside it."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError):
        raise WavegridError(
            f"{path}: not a NumPy array of numbers: write it with numpy.save"
        ) from None
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not 0 < array.size <= MAX_VALUES:
        raise WavegridError(
            f"{path}: holds {array.dtype} of shape {array.shape}, "
            f"but must hold numbers as [cell, tick], {MAX_VALUES:,} at most"
        )
    speed_kmh = np.where(np.isfinite(array), array, np.nan).astype(np.float64)
    beside = path.with_suffix(".json")
    if not beside.exists():
        return speed_kmh, None
    try:
        return speed_kmh, ArrayMetadata.model_validate_json(read_text(beside))
    except ValidationError as error:
        first = error.errors()[0]
        raise WavegridError(
            f"{beside}: {' '.join(map(str, first['loc']))}: {first['msg']}"
        ) from None
