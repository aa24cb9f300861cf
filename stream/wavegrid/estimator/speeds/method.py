"""The interface of an estimation method."""

from dataclasses import dataclass
from typing import Any, Protocol

from wavegrid.estimator.output import TickReport
from wavegrid.estimator.screening.results import Finding, Screened
from wavegrid.estimator.steps import Steps
from wavegrid.model.probes import Floats, Probes


@dataclass(frozen=True, slots=True)
class Estimate:
    """`[row, cell]` over the rows and cells of a map."""

    speed_kmh: Floats
    sigma_kmh: Floats
    wave_speed_kmh: float
    report: TickReport | None = None
    shed: bool = False
    """It is an earlier solve, moved on."""
    margin: tuple[Floats, Floats] | None = None
    """The speeds and sigma of further cells, which cover the downstream margin."""


class Method(Protocol):
    """Tick `n` covers the time from `n * tick_s` to `(n + 1) * tick_s`."""

    @property
    def newest_probe_s(self) -> float | None:
        """The time of the newest report that the map rests on. None for an empty window."""

    @property
    def suspected_unit(self) -> str | None:
        """The unit that the feed's speeds seem to be in, if not km/h."""

    def take(self, tick: int, probes: Probes) -> Screened:
        """Moves the window to this tick and adds reports from before its end."""

    def estimate(self, tick: int, *, solve: bool) -> Steps[Estimate]:
        """The map at the tick just taken. Without `solve`, as cheaply as it can be had.

        Raises `FloatingPointError` rather than give a number that is not finite.
        """

    def finish(self) -> list[Finding]:
        """Checks the reports that were waiting for more evidence."""

    def restart(self) -> None:
        """Forgets all that was computed, and keeps the reports."""

    def snapshot(self, stride: int) -> Any:
        """With `stride` above 1, a smaller state that keeps one report in `stride`."""

    def restore(self, state: Any) -> None: ...
