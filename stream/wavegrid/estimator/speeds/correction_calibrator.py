"""How the correction has done on this road, judged by vehicles that came afterwards.

Forecasts are kept, plain and corrected. A vehicle that was nowhere near when one was made is a
witness that neither had seen. A ridge regression gives the share of the correction that such
vehicles bear out, and their errors scale its sigma.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.speeds.binning import DETECTOR
from wavegrid.estimator.speeds.map_rows import Solved
from wavegrid.estimator.speeds.samples import PATH_PASSES
from wavegrid_solver.compiled import Float32Array, Float32Matrix, Floats, jit
from wavegrid_solver.grid import Observations

# Ticks after the live one. Sooner than this, only fast vehicles could have come from afar.
LEADS = np.array([6, 12])
KEEP_EVERY = 3  # Ticks. Neighbouring maps teach nearly the same.
KEPT_TICKS = 45  # A feed may be this late
_ROWS_BEHIND, _ROWS_AHEAD, _NEAR_COLUMNS = 4, 2, 3
MEMORY = 0.995  # For each lesson
# A new road starts here. The weights are those of some tens of vehicles.
PRIOR_SHARE, SHARE_WEIGHT = 1.0, 4000.0
# The network is a little surer than it should be, away from its examples.
PRIOR_SCALE, SCALE_WEIGHT, SCALES = 1.3, 40.0, (1.2, 2.5)
# A vehicle's own variance is this much of the scatter about L, which has been fitted to it.
NOISE_IN_SCATTERS = 1.6
_MAX_SURPRISE = 16.0


class CorrectionCalibrator:
    def __init__(self) -> None:
        self._sums = np.zeros(4)
        self._kept: dict[int, tuple[Float32Array, NDArray[np.int16]]] = {}
        self._judged = -1

    @property
    def share(self) -> float:
        """Of the correction, from 0 to 1."""
        agreed, size = self._sums[:2].tolist()
        return min(max((agreed + SHARE_WEIGHT * PRIOR_SHARE) / (size + SHARE_WEIGHT), 0.0), 1.0)

    @property
    def variance_scale(self) -> float:
        excess, weight = self._sums[2:].tolist()
        scale = (excess + weight + SCALE_WEIGHT * PRIOR_SCALE) / (weight + SCALE_WEIGHT)
        return min(max(scale, SCALES[0]), SCALES[1])

    def keep(self, solved: Solved, forecasts: Float32Array) -> None:
        """`forecasts` is `[3, row, lead]`: L, the correction and its sigma."""
        seen = solved.seen
        lately = seen.column > solved.newest_column - _NEAR_COLUMNS
        present = np.zeros(forecasts.shape[1], np.int16)
        present[seen.row[lately]] = seen.source[lately]
        self._kept = {at: kept for at, kept in self._kept.items() if at > solved.tick - KEPT_TICKS}
        self._kept[solved.tick] = forecasts.astype(np.float16), present

    def judge(self, solved: Solved, live: int) -> None:
        for tick in solved.complete_ticks(self._judged, live):
            self._judged = tick
            for lead, ticks in enumerate(LEADS.tolist()):
                if (made := tick - ticks) in self._kept:
                    self._learn(solved, live - (solved.tick - tick), made, lead)

    def _learn(self, solved: Solved, column: int, made: int, lead: int) -> None:
        forecasts, present = self._kept[made]
        then = forecasts[:, :, lead].astype(np.float32)
        witnesses = solved.seen, solved.background_kmh, solved.sums[2 * DETECTOR]
        noise = NOISE_IN_SCATTERS * solved.scatter
        _add_lesson(self._sums, *witnesses, column, then, present, self.share, noise)

    def state(self, thinning: int) -> dict[str, Any]:
        kept = [[at, *each] for at, each in self._kept.items()] if thinning == 1 else []
        return {"sums": self._sums, "kept": kept, "judged": self._judged}

    def load(self, state: dict[str, Any]) -> None:
        self._sums, self._judged = state["sums"], state["judged"]
        self._kept = {at: (forecasts, present) for at, forecasts, present in state["kept"]}


@jit
def _add_lesson(
    sums: Floats,
    seen: Observations,
    background_kmh: Float32Array,
    detectors: Float32Matrix,
    column: int,
    then: Float32Matrix,
    present: NDArray[np.int16],
    share: float,
    noise: float,
) -> None:
    """From one column's vehicles. `then` is its forecast, made with the sources `present`."""
    rows, columns, departure_kmh, passes, _, source = seen
    lesson = np.zeros(4)
    for cell in range(len(rows)):
        if columns[cell] != column or passes[cell] <= np.float32(PATH_PASSES):
            continue
        row, known = rows[cell], False
        for near in present[max(row - _ROWS_BEHIND, 0) : row + _ROWS_AHEAD + 1]:
            known |= near == source[cell] != 0
        # A detector is always there, but the vehicles that it measures are new.
        if known and not detectors[row, column]:
            continue
        change_kmh, own = then[1, row], then[2, row] ** 2
        error_kmh = departure_kmh[cell] + background_kmh[row] - then[0, row]
        surprise = min((error_kmh - share * change_kmh) ** 2 / (own + noise), _MAX_SURPRISE)
        telling = own / (own + noise)
        lesson[0] += change_kmh * error_kmh
        lesson[1] += change_kmh * change_kmh
        lesson[2] += telling * (surprise - 1)
        lesson[3] += telling * telling
    for index in range(4 if lesson[3] else 0):
        sums[index] = MEMORY * sums[index] + lesson[index]
