"""Linear referencing in a road file: the measures along each of its lines."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from wavegrid.model.probes import Floats

# Attributes' names, in lower case with only their letters. A shapefile cuts a name to ten.
_WORDS = (
    "mp", "milepost", "milepos", "milepo", "milep", "milepoint", "milemarker", "mile", "mi", "mm",
    "postmile", "pm", "measure", "measur", "meas", "mea", "m", "km", "kp", "kmpost", "point",
    "poin", "chainage",
)  # fmt: skip
_ENDS = (("begin", "end"), ("beg", "end"), ("start", "end"), ("from", "to"), ("b", "e"), ("f", "t"))
_PAIRS = [
    pair
    for word in _WORDS
    for first, last in _ENDS
    for pair in ((first + word, last + word), (word + first, word + last))
] + [("frommeasur", "tomeasure"), ("frommeasu", "tomeasure"), ("beginpoin", "endpoint")]
_LAST_KEYS = {first: [b for a, b in _PAIRS if a == first] for first, _ in _PAIRS}
VERTEX_KEYS = ("milepost", "mp", "milemarker", "postmile", "kmpost", "kp", "measure", "m")
"""Columns of a table that has a row for each vertex."""


@lru_cache(maxsize=1024)
def _key(attribute: str) -> str:
    return re.sub(r"[\W_]", "", attribute.casefold())


def as_measure(value: object) -> float:
    with suppress(ValueError):
        return float(str(value).replace(",", "."))
    return np.nan


def end_measures(attributes: Mapping[str, object]) -> Floats | None:
    """The measures at a line's first and last vertex, from attributes such as BEG_MP and END_MP."""
    values = {_key(key): value for key, value in attributes.items()}
    for first in values:
        for last in filter(values.__contains__, _LAST_KEYS.get(first, ())):
            ends = np.array([as_measure(values[first]), as_measure(values[last])])
            if np.isfinite(ends).all():
                return ends
    return None
