"""K, the stationary covariance of speeds: the kernel of the Gaussian-process prior."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavegrid_solver.compiled import Float32Array, Float32Matrix, jit_unchecked
from wavegrid_solver.grid import ObliqueGrid
from wavegrid_solver.units import KMH_PER_MPS


class Pattern(NamedTuple):
    """`share * exp(-hypot(dx / range_m, (dt - dx / speed) / range_s))`: something that travels."""

    share: float
    speed_kmh: float
    range_m: float
    range_s: float


@dataclass(frozen=True, slots=True)
class Covariance:
    waves: Pattern
    """Stop-and-go waves, which run against the traffic."""
    bottlenecks: Pattern
    """Patterns that stay in place."""
    platoons: Pattern
    """Patterns that move with the traffic."""
    noise: float
    """The variance of one vehicle's pass through a cell. The three shares add up to 1."""

    @property
    def patterns(self) -> tuple[Pattern, Pattern, Pattern]:
        return self.waves, self.bottlenecks, self.platoons

    def spectrum(self, grid: ObliqueGrid) -> Float32Array:
        """The eigenvalues of K on the padded grid, laid out as `rfft2` gives them.

        They come from the formula for each pattern's Fourier transform, so all are positive. The
        FFT of a K cut off at the grid's edges has negative ones, and clipping those costs accuracy.
        """
        rows, columns = grid.shape
        per_row = np.fft.fftfreq(rows).astype(np.float32)
        per_column = np.fft.rfftfreq(columns).astype(np.float32)
        total = np.zeros((rows, per_column.size), np.float32)
        for share, speed_kmh, range_m, range_s in self.patterns:
            slope = grid.row_m * KMH_PER_MPS / speed_kmh / grid.tick_s
            along, across = range_m / grid.row_m, range_s / grid.tick_s
            _add_pattern(total, per_row, per_column, share, slope, along, across)
        return total


@jit_unchecked
def _add_pattern(
    total: Float32Matrix,
    per_row: Float32Array,
    per_column: Float32Array,
    share: float,
    slope: float,
    along: float,
    across: float,
) -> None:
    """The ranges `along` and `across` are in rows and columns, and `slope` in columns a row."""
    for row in range(len(per_row)):
        for column in range(len(per_column)):
            ridge = per_row[row] + per_column[column] * slope
            ridge -= np.rint(ridge)
            base = 1 + (2 * math.pi) ** 2 * (
                (along * ridge) ** 2 + (across * per_column[column]) ** 2
            )
            total[row, column] += share * 2 * math.pi * along * across / (base * math.sqrt(base))


def default_covariance(wave_speed_kmh: float) -> Covariance:
    """One setting for all roads, from a flat optimum on US-101 and I-24. Learning starts here."""
    return Covariance(
        waves=Pattern(0.58, wave_speed_kmh, 1200.0, 55.0),
        bottlenecks=Pattern(0.35, math.inf, 800.0, 500.0),
        platoons=Pattern(0.07, 60.0, 200.0, 16.0),
        noise=0.7,
    )
