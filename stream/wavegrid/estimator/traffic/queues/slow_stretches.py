"""The slow stretches of one row of a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.model.probes import Floats

# Tuned on the scenes and I-24: 100 m gave too many false warnings with a sparse feed.
_BACK_MARGIN_M = 80.0


class Stretch(NamedTuple):
    back_m: float
    front_m: float
    mean_kmh: float
    lowest_kmh: float

    def gap_m(self, other: "Stretch") -> float:
        """The road between the two. Negative where they overlap."""
        return max(self.back_m, other.back_m) - min(self.front_m, other.front_m)


def slow_stretches(
    speed_kmh: Floats, cell_m: float, length_m: float, below_kmh: float | Floats
) -> list[Stretch]:
    """The runs of cells under a speed, upstream first."""
    slow = np.zeros(len(speed_kmh) + 2, bool)
    np.less(speed_kmh, below_kmh, out=slow[1:-1])
    edges = (slow[1:] != slow[:-1]).nonzero()[0].tolist()
    if not edges:
        return []
    speeds = speed_kmh.tolist()
    return [
        Stretch(
            first * cell_m,
            length_m if stop == len(speeds) else stop * cell_m,
            sum(speeds[first:stop]) / (stop - first),
            min(speeds[first:stop]),
        )
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
    ]


def extended_upstream(
    slow: Sequence[Stretch], may_be_slow: NDArray[np.bool_], cell_m: float
) -> list[Stretch]:
    """Moves each back upstream over the cells that may be slow, but not into the stretch before.

    A back is known only where a vehicle last met it, and a warning must not come too late.
    """
    moved, stop, cells = [], 0, may_be_slow.tolist()
    for each in slow:
        first = round(each.back_m / cell_m)
        least = max(first - int(_BACK_MARGIN_M / cell_m), stop)
        while first > least and cells[first - 1]:
            first -= 1
        moved.append(Stretch(first * cell_m, *each[1:]))
        stop = round(each.front_m / cell_m)
    return moved


def joined(parts: Sequence[Stretch]) -> Stretch:
    """One stretch from the first part's back to the last one's front, at their mean speed."""
    if len(parts) == 1:
        return parts[0]
    lengths = [part.front_m - part.back_m for part in parts]
    total = sum(part.mean_kmh * length for part, length in zip(parts, lengths, strict=True))
    lowest = min(part.lowest_kmh for part in parts)
    return Stretch(parts[0].back_m, parts[-1].front_m, total / sum(lengths), lowest)
