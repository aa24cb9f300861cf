"""Fits a segment's length and cell size to a file's probes, where they are not given."""

import math

import numpy as np
from pydantic import ValidationError

from wavegrid.model.config.corridor import MAX_CORRIDOR_SEGMENTS, Corridor
from wavegrid.model.config.segment import MAX_LENGTH_M, Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats

_CELLS_M = (3.0, 5.0, 10.0, 20.0, 25.0, 50.0, 100.0)
_USUAL_CELLS = 250
_STRAY_SHARE = 0.01
_FEW_REPORTS = 30
_STUB_SHARE = 0.2


def extent_m(position_m: Floats) -> tuple[float, float]:
    """The lowest and highest position, ignoring a few distant outliers."""
    ordered = np.sort(position_m[np.isfinite(position_m)])
    if len(ordered) < 3:
        return (float(ordered[0]), float(ordered[-1])) if len(ordered) else (0.0, 0.0)
    strays = max(1, int(_STRAY_SHARE * len(ordered)))
    first, last = strays, len(ordered) - 1 - strays
    # With few reports, large gaps are normal.
    least_m = 100.0 if len(ordered) > _FEW_REPORTS else 5000.0
    with np.errstate(over="ignore"):
        gaps = np.flatnonzero(np.diff(ordered) > max(least_m, (ordered[last] - ordered[first]) / 2))
    start = gaps[gaps < first].max(initial=-1) + 1
    end = gaps[gaps >= last].min(initial=len(ordered) - 1)
    return float(ordered[start]), float(ordered[end])


def fit_segment(
    position_m: Floats,
    length_m: float | None = None,
    cell_m: float | None = None,
    *,
    name: str = "road",
    margin_m: float = 0.0,
) -> Segment:
    """The length defaults to the data's extent, and the cell to one that suits the length."""
    reach_m = length_m if length_m is not None else _reach_m(position_m)
    if cell_m is None:
        cell_m = next((size for size in _CELLS_M if reach_m < size * _USUAL_CELLS), _CELLS_M[-1])
    if length_m is None:
        length_m = (reach_m // cell_m + 1) * cell_m if 0 < cell_m < math.inf else reach_m
        length_m = min(max(length_m, 1.0), MAX_LENGTH_M)
    try:
        return Segment(id=name, length_m=length_m, cell_m=cell_m, margin_m=margin_m)
    except ValidationError as error:
        problem = error.errors()[0]
        field = "".join(map(str, problem["loc"])).replace("id", "segment").replace("_", "-")
        cause = problem["msg"].removeprefix("Value error, ")
        raise WavegridError(f"--{field}: {cause}" if field else cause) from None


def cut_road(pattern: Segment, position_m: Floats, length_m: float | None = None) -> Corridor:
    """Segments like `pattern`, each of whole cells, to `length_m` or to the end of the data."""
    cell_m = pattern.cell_m
    if length_m is None:
        length_m = (max(extent_m(position_m)[1], 0.0) // cell_m + 1) * cell_m
    each_m = max(1, int(pattern.length_m / cell_m + 1e-6)) * cell_m
    if not 0 < length_m / each_m <= MAX_CORRIDOR_SEGMENTS:
        raise WavegridError(
            f"a road of {length_m:,.0f} m must make 1 to {MAX_CORRIDOR_SEGMENTS} segments: "
            "raise --cut-m, or choose a stretch with --origin-m and --length-m"
        )
    count = max(1, math.ceil(length_m / each_m - 1e-9))
    lengths_m = [each_m] * (count - 1) + [length_m - each_m * (count - 1)]
    # A very short last segment would seldom have a report, so it is merged with its neighbour.
    if count > 1 and lengths_m[-1] < _STUB_SHARE * each_m:
        lengths_m[-2:] = [sum(lengths_m[-2:])]
    digits = len(str(len(lengths_m)))
    ids = [None, *(f"{pattern.id}-{n + 1:0{digits}}" for n in range(len(lengths_m))), None]
    parts = (
        {"id": name, "length_m": round(part_m, 6), "upstream": behind, "downstream": ahead}
        for part_m, behind, name, ahead in zip(lengths_m, ids, ids[1:], ids[2:], strict=False)
    )
    return Corridor(pattern.id, tuple(pattern.model_copy(update=part) for part in parts))


def _reach_m(position_m: Floats) -> float:
    start_m, end_m = extent_m(position_m)
    if not 0 <= end_m <= MAX_LENGTH_M:
        raise WavegridError(
            f"the probes lie from {start_m:.0f} to {end_m:.0f} m, and a segment from 0 to at most "
            f"{MAX_LENGTH_M:.0f} m: choose a stretch with --origin-m {start_m // 100 * 100:.0f} "
            "and --length-m"
        )
    return end_m
