"""Operations on tables: named tuples of equally long arrays, one array for each column."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Columns = TypeVar("Columns", bound=tuple[NDArray[Any], ...])


def select(table: Columns, rows: NDArray[Any] | slice) -> Columns:
    return tuple.__new__(type(table), [column[rows] for column in table])


def concatenate(*tables: Columns) -> Columns:
    return tuple.__new__(type(tables[0]), map(np.concatenate, zip(*tables, strict=True)))


def checked(table: Columns) -> Columns:
    """For a table from a checkpoint, since compiled code relies on the columns' lengths."""
    if any(column.shape != (len(table[0]),) for column in table):
        raise ValueError(f"the columns of {type(table).__name__} differ in length")
    return table
