"""Cutting a long centre line into segments."""

import math

import numpy as np

from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError

MAX_SEGMENTS = 10_000
_DEGREE_DIGITS = 7  # About a centimetre
_MAX_NAME_CHARS = 190  # Leaves room in an id for its number


def cut_line(line: CentreLine, pattern: Segment) -> list[Segment]:
    """Segments named after `pattern`, no longer than it, and as equal as whole cells allow."""
    cells = max(1, math.ceil(line.length_m / pattern.cell_m - 1e-6))
    count = math.ceil(cells / max(1, int(pattern.length_m / pattern.cell_m + 1e-6)))
    if count > MAX_SEGMENTS:
        raise WavegridError(f"that makes over {MAX_SEGMENTS:,} segments: raise --length-m")
    edges_m = (np.linspace(0, cells, count + 1).round() * pattern.cell_m).clip(max=line.length_m)
    name, digits = pattern.id[:_MAX_NAME_CHARS], len(str(count))
    ids = [f"{name}-{number + 1:0{digits}}" for number in range(count)] if count > 1 else [name]
    return [
        Segment(
            id=ids[index],
            length_m=max(0.01, round(float(edges_m[index + 1] - edges_m[index]), 2)),
            cell_m=pattern.cell_m,
            margin_m=pattern.margin_m if count > 1 else 0.0,
            upstream=ids[index - 1] if index else None,
            downstream=ids[index + 1] if index + 1 < count else None,
            centre_line=line.between(*edges_m[index : index + 2]).round(_DEGREE_DIGITS).tolist(),
        )
        for index in range(count)
    ]
