"""A method with its settings, and how to run it on a case."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.output import Output
from wavegrid.estimator.speeds.ablation import NO_ABLATION, Ablation
from wavegrid.estimator.speeds.baseline import baseline_speeds
from wavegrid.estimator.speeds.whole_file import estimate_whole
from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.map_history import MapHistory
from wavegrid.lab.evaluation.rivals import WHOLE_FILES_ONLY, whole_file_speeds
from wavegrid.model.arrivals import as_followed
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.probes import Floats, Probes
from wavegrid_solver.baselines.paper import paper_speeds
from wavegrid_solver.raster import Raster
from wavegrid_solver.threads import one_blas_thread

TUNED_ASM = "asm-tuned"
_BATCH_ROWS = 2000


@dataclass(frozen=True, slots=True)
class Variant:
    label: str
    settings: EstimatorSettings = field(default_factory=EstimatorSettings)
    terms: Ablation = NO_ABLATION

    @classmethod
    def named(cls, name: str, settings: EstimatorSettings | None = None) -> "Variant":
        """The variant for a `--method`. One that cannot stream has no settings of its own."""
        method = "asm" if name in (TUNED_ASM, *WHOLE_FILES_ONLY) else name
        given = settings.model_dump() if settings else {}
        return cls(name, EstimatorSettings.model_validate(given | {"method": method}))

    def having(self, **settings: float) -> "Variant":
        return replace(self, settings=self.settings.model_copy(update=settings))

    def solve(self, probes: Probes, raster: Raster) -> Floats:
        """One solve on all the probes, as `[cell, tick]`."""
        if self.label in WHOLE_FILES_ONLY:
            return whole_file_speeds(self.label, probes, raster)
        if self.settings.method == "wavegrid":
            return estimate_whole(probes, raster, self.settings, ablation=self.terms)
        return self._baseline(probes, raster)

    def stream(
        self, case: Case, every: int = 1, listener: Callable[[Output], None] | None = None
    ) -> MapHistory:
        """Runs tick by tick on the probes that have arrived, and keeps one map in `every`."""
        warns = self.settings.method == "wavegrid"
        published = MapHistory(case.raster, case.map_ticks[::every], case.drives if warns else None)
        probes = as_followed(case.probes, self.settings.window_s)
        if warns:
            estimator = Estimator(case.segment, self.settings, terms=self.terms)
            for output in outputs(estimator, probes.by_arrival()):
                published.add_output(output)
                if listener:
                    listener(output)
            return published

        # A baseline keeps nothing from tick to tick, so the ticks that are not scored are skipped.
        settings, raster = self.settings, case.raster
        usable_s = probes.usable_s
        for tick in published.ticks:
            end_s = raster.start_s + (tick + 1) * raster.tick_s
            first, last = np.searchsorted(probes.time_s, [end_s - settings.window_s, end_s])
            if len(arrived := first + np.flatnonzero(usable_s[first:last] < end_s)):
                start_s = end_s - (settings.history_rows + 1) * raster.tick_s
                rows = replace(raster, start_s=start_s, ticks=settings.rows)
                speed_kmh = self._baseline(probes[arrived], rows)
                published.add_rows(tick, speed_kmh.T, settings.history_rows)
        return published

    def _baseline(self, probes: Probes, raster: Raster) -> Floats:
        settings, terms = self.settings, self.terms
        columns = probes.time_s, probes.position_m, probes.speed_kmh
        if settings.method != "paper":
            return baseline_speeds(probes, raster, settings)
        with one_blas_thread():
            return paper_speeds(
                *columns,
                raster,
                wave_speed_kmh=settings.wave_speed_kmh,
                oblique=terms.oblique,
                truncated=terms.truncated,
                sparse=terms.sparse,
            )


def outputs(estimator: Estimator, probes: Probes) -> Iterator[Output]:
    """Everything that the estimator makes of these probes, the last tick included."""
    yield from map(estimator.push, probes.chunks(_BATCH_ROWS))
    yield estimator.flush()
