"""The ordinary rectangular grid on which maps are published."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Raster:
    """Arrays on it are `[cell, tick]`, upstream first. Cell 0 starts at 0 m."""

    cells: int
    cell_m: float
    start_s: float
    ticks: int
    tick_s: float = 5.0

    @property
    def centres_m(self) -> NDArray[np.float64]:
        return (np.arange(self.cells) + 0.5) * self.cell_m

    @property
    def centres_s(self) -> NDArray[np.float64]:
        return self.start_s + (np.arange(self.ticks) + 0.5) * self.tick_s
