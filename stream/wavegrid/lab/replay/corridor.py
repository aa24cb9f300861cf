"""A long road in process: an estimator for each segment, and the joiner of their maps."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.output import Output
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.service import ClockSettings
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.plausibility import Rejection
from wavegrid.model.probes import Probes


def share_out(
    corridor: Corridor, probes: Probes, by_origin: bool = False
) -> Iterator[tuple[int, Probes]]:
    """Each segment's index and its probes, from its own start. One in a margin goes to both.

    What is off the road goes to the segment at that end, to be rejected there. With
    `by_origin`, that choice has been made, and a probe's `origin` is the index.
    """
    for index, segment in enumerate(corridor.segments):
        within = _within(corridor, index, probes, segment.margin_m)
        own = probes[probes.origin == index if by_origin else within]
        if len(own):
            yield index, replace(own, position_m=own.position_m - corridor.edges_m[index])


def _within(corridor: Corridor, index: int, probes: Probes, margin_m: float) -> np.ndarray:
    start_m, end_m = corridor.edges_m[index : index + 2]
    before = (probes.position_m < start_m - margin_m) & (index > 0)
    after = ~(probes.position_m < end_m + margin_m) & (index < len(corridor.segments) - 1)
    return ~(before | after)


class CorridorReplay:
    """Takes probes in metres from the corridor's start, and is driven as an `Estimator` is."""

    def __init__(
        self,
        corridor: Corridor,
        settings: EstimatorSettings,
        clock: ClockSettings,
        *,
        by_origin: bool = False,
    ):
        self._corridor, self._by_origin = corridor, by_origin
        self._estimators = [Estimator(each, settings, clock=clock) for each in corridor.segments]
        self._joiner = CorridorJoiner(corridor, settings)
        self._rejected: Counter[str] = Counter()

    @property
    def counts(self) -> Counter[str]:
        """A probe in a margin is used twice, but rejected once."""
        names = ("used", "repeated")
        totals = {name: sum(each.counts[name] for each in self._estimators) for name in names}
        return Counter(totals) + self._rejected

    @property
    def clock_offset_s(self) -> float:
        return max(each.clock_offset_s for each in self._estimators)

    @property
    def suspected_unit(self) -> str | None:
        return next(filter(None, (each.suspected_unit for each in self._estimators)), None)

    def push(self, probes: Probes) -> Output:
        output = Output()
        for index, own in share_out(self._corridor, probes, self._by_origin):
            self._take(index, self._estimators[index].push(own), output)
        # A segment with no probes advances with the others, as it does on the service's clock.
        clocks_s = {i: each.clock_s for i, each in enumerate(self._estimators) if each.clock_s}
        for index in clocks_s:
            self._take(index, self._estimators[index].advance(max(clocks_s.values())), output)
        return output

    def flush(self) -> Output:
        output = Output()
        for index, estimator in enumerate(self._estimators):
            self._take(index, estimator.flush(), output)
        return output

    def joined(self) -> list[CorridorMap]:
        """The corridor's messages for the maps that have been returned since the last call."""
        return self._joiner.due(math.inf)

    def _take(self, index: int, own: Output, output: Output) -> None:
        for speed_map in own.maps:
            self._joiner.offer(speed_map)
        output.extend(replace(own, rejections=[]))
        for rejection in own.rejections:
            position_m = rejection.probes.position_m + self._corridor.edges_m[index]
            probes = replace(rejection.probes, position_m=position_m)
            if len(probes := probes[_within(self._corridor, index, probes, 0.0)]):
                output.rejections.append(Rejection(rejection.reason, probes))
                self._rejected[f"rejected:{rejection.reason}"] += len(probes)
