"""Implements `wavegrid replay`: reads the files, replays it and prints a summary."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from wavegrid.cli.replay_inputs import Inputs, read_inputs
from wavegrid.intake.files.extent import cut_road, extent_m, fit_segment
from wavegrid.intake.files.guard import refuse_to_overwrite
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import listed
from wavegrid.lab.console import by_reason, echo, progress_bar, warn
from wavegrid.lab.replay.pace import paced, parse_speed
from wavegrid.model.arrivals import AHEAD_REMEDY, TRAILING_REMEDY, as_followed
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.config.load import kafka_at, load_settings
from wavegrid.model.config.segment import DEFAULT_MARGIN_M, MAX_LENGTH_M, Segment
from wavegrid.model.config.service import ClockSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.places import named_as
from wavegrid.model.plausibility import MAX_INTERVAL_S, keep_plausible
from wavegrid.model.probes import Probes
from wavegrid.model.text import counted, printable

Grid = Mapping[str, float | None]
"""`length_m`, `cell_m` and `margin_m`, where a flag gave them."""


class Replay:
    def __init__(
        self,
        files: Sequence[Path],
        options: ReadOptions,
        config: Path | None,
        segment_id: str | None,
        speed: str | None,
    ) -> None:
        self._started = time.monotonic()
        self._files, self._options, self._config = files, options, config
        self._speed = None if speed is None else parse_speed(speed)
        self._settings = load_settings(config) if config else None
        self._clock = self._settings.clock if self._settings else ClockSettings()
        self._estimator = self._settings.estimator if self._settings else EstimatorSettings()
        road = self._configured(segment_id)
        self._segment = road if isinstance(road, Segment) else None
        self._corridor = road if isinstance(road, Corridor) else None
        self._segment_id = self._segment.id if self._segment else segment_id

    def to_folder(
        self, folder: Path, grid: Grid, method: str | None, draw: bool, cut_m: float | None = None
    ) -> None:
        from wavegrid.estimator.estimator import Estimator
        from wavegrid.estimator.memory import check_memory
        from wavegrid.lab.replay.corridor import CorridorReplay
        from wavegrid.lab.replay.folder import FILES, replay_to_folder
        from wavegrid.lab.replay.picture import Picture

        inputs = (*self._files, *self._options.files, self._config)
        refuse_to_overwrite(inputs, [folder, *(folder / name for name in FILES)])
        settings = self._estimator
        if method:
            settings = settings.model_copy(update={"method": method})
        self._check_cut(grid, cut_m)
        configured = self._segment or self._corridor
        reading = self._read(fitted=not configured and grid["length_m"] is None)
        corridor = self._corridor if cut_m is None else self._cut(reading.probes, grid, cut_m)
        segment = corridor.as_segment() if corridor else self._with_grid(reading.probes, grid)
        _check_some_are_usable(reading, segment, self._clock)
        check_memory(corridor.segments if corridor else [segment], settings)
        picture = Picture(reading.probes, corridor or segment, settings) if draw else None
        estimator = (
            CorridorReplay(corridor, settings, self._clock, by_origin=reading.by_origin)
            if corridor
            else Estimator(segment, settings, clock=self._clock)
        )
        batches = self._batches(reading.probes, self._speed or math.inf)
        written = replay_to_folder(batches, estimator, folder, reading.reports, picture)
        _print_counts(segment, estimator.counts)
        if corridor:
            parts, messages = counted(len(corridor.segments), "segment"), written["corridors"]
            echo(f"  {parts}, which share the probes in their margins")
            echo(f"  {counted(messages, 'joined message')} in corridors.jsonl")
        totals = ", ".join(
            [
                counted(written["maps"], "map"),
                counted(written["anomalies"], "anomaly", "anomalies"),
                counted(written["queue events"], "queue event"),
            ]
        )
        echo(f"Wrote {totals} to {folder} in {time.monotonic() - self._started:.1f} s")

    def onto_kafka(
        self, address: str | None, unused: Mapping[str, object], *, force: bool = False
    ) -> None:
        from wavegrid.broker.publish import ProbePublisher
        from wavegrid.lab.replay.corridor import share_out

        kafka = kafka_at(address) if address else None
        if self._settings:
            moved = {"bootstrap_servers": kafka.bootstrap_servers} if kafka else {}
            kafka = self._settings.kafka.model_copy(update=moved)
        if kafka is None:
            raise WavegridError("give --out DIR to estimate here, or --kafka HOST:PORT to send")
        if not (name := self._segment_id):
            raise WavegridError("give --segment, the id under which the service knows this road")
        flags = [f"--{key.replace('_', '-')}" for key, value in unused.items() if value is not None]
        if flags:
            warn([f"{', '.join(flags)}: on Kafka, the service's configuration sets that"])
        (probes, _, by_origin), corridor = self._read(), self._corridor
        names = [segment.id for segment in corridor.segments] if corridor else [name]
        with ProbePublisher(kafka, replay=True) as publisher:
            if not force:
                _refuse_live_feed(kafka, names, self._estimator.window_s)
            for each in names:
                publisher.send_flush(each)
            for batch in self._batches(probes, self._speed or 1.0):
                parts = share_out(corridor, batch, by_origin) if corridor else [(0, batch)]
                for index, own in parts:
                    publisher.send(names[index], own)
            for each in names:
                publisher.send_flush(each)
        echo(
            f"Sent {len(probes):,} probes of {printable(name)} to {kafka.topics.probes} "
            f"in {time.monotonic() - self._started:.1f} s"
        )

    def _configured(self, segment_id: str | None) -> Segment | Corridor | None:
        segments, corridors, _ = self._settings.layout() if self._settings else ([], [], [])
        chosen: list[Segment | Corridor] = [s for s in segments if segment_id in (None, s.id)]
        chosen = chosen or [corridor for corridor in corridors if corridor.id == segment_id]
        if segments and len(chosen) != 1:
            names = listed([*(each.id for each in corridors), *(each.id for each in segments)])
            raise WavegridError(f"give --segment as one of those in {self._config}: {names}")
        return chosen[0] if chosen else None

    def _read(self, fitted: bool = False) -> Inputs:
        road = self._segment or self._corridor
        return read_inputs(self._files, self._options, self._settings, road, fitted)

    def _check_cut(self, grid: Grid, cut_m: float | None) -> None:
        if self._corridor and any(value is not None for value in (cut_m, *grid.values())):
            raise WavegridError(
                f"{self._config} defines the segments of {self._corridor.id!r}: "
                "leave out --cut-m, --length-m, --cell-m and --margin-m"
            )
        if cut_m is not None and not 0 < cut_m <= MAX_LENGTH_M:
            raise WavegridError(f"--cut-m must be over 0, and at most {MAX_LENGTH_M:.0f}")

    def _cut(self, probes: Probes, grid: Grid, cut_m: float) -> Corridor:
        whole, given = self._segment, self._given(grid)
        margin_m = DEFAULT_MARGIN_M if grid["margin_m"] is None else grid["margin_m"]
        pattern = self._fit(probes, given | {"length_m": cut_m, "margin_m": margin_m})
        corridor = cut_road(pattern, probes.position_m, given["length_m"])
        return named_as(corridor, whole) if whole else corridor

    def _given(self, grid: Grid) -> dict[str, float | None]:
        """A flag overrides the configuration. What neither gives is fitted to the data."""
        given = {name: getattr(self._segment, name, None) for name in grid}
        return given | {name: value for name, value in grid.items() if value is not None}

    def _fit(self, probes: Probes, grid: Grid) -> Segment:
        sizes, name = (grid["length_m"], grid["cell_m"]), self._segment_id or "road"
        return fit_segment(probes.position_m, *sizes, name=name, margin_m=grid["margin_m"] or 0.0)

    def _with_grid(self, probes: Probes, grid: Grid) -> Segment:
        fitted = self._fit(probes, self._given(grid))
        if self._segment is None:
            return fitted
        return self._segment.model_copy(update=fitted.model_dump(include=set(grid)))

    def _batches(self, probes: Probes, speed: float) -> Iterator[Probes]:
        if self._clock.follow == "own_times":
            probes = as_followed(probes, -math.inf)
        _warn_of_too_old(probes, self._estimator.window_s)
        done = 0
        with progress_bar("Replaying") as progress:
            for batch in paced(probes.by_arrival(), speed):
                yield batch
                done += len(batch)
                progress(done, len(probes))


def _refuse_live_feed(kafka: KafkaSettings, segments: list[str], window_s: float) -> None:
    """Raises if a segment is live: a replay would erase its window and replace its maps."""
    from wavegrid.broker.live_feeds import find_live_feed

    try:
        live = find_live_feed(kafka, segments, window_s)
    except WavegridError as error:
        warn([f"cannot read {kafka.topics.probes} to check for a live feed, so going on: {error}"])
        return
    if live is not None:
        raise WavegridError(
            f"{printable(live)} has had a live feed in the last {window_s:g} s, and a replay would "
            "replace its maps: use --out DIR, or a configuration with another kafka.topics.prefix, "
            "or else give --force"
        )


def _check_some_are_usable(reading: Inputs, segment: Segment, clock: ClockSettings) -> None:
    """Raises if no probe is usable, before an earlier replay's files are overwritten."""
    max_ahead_s = clock.max_ahead_s if clock.follow == "arrivals" else math.inf
    usable, rejections = keep_plausible(reading.probes, segment, max_ahead_s, counts=True)
    if not len(usable):
        reasons = Counter({each.reason: len(each.probes) for each in rejections})
        first_m, last_m = extent_m(reading.probes.position_m)
        where = f": they lie from {first_m:.0f} to {last_m:.0f} m (see --origin-m and --length-m)"
        ahead = f": they are dated ahead of their arrival, so {AHEAD_REMEDY}"
        hint = ahead if "future" in reasons else where if "off_segment" in reasons else ""
        names = ", ".join(report.name for report in reading.reports)
        raise WavegridError(f"{names}: no probe is usable, with {by_reason(reasons)}{hint}")


def _warn_of_too_old(probes: Probes, window_s: float) -> None:
    if trailing := int((probes.delay_s > window_s).sum()):
        cause = f"{trailing:,} of {len(probes):,} probes arrived over {window_s:g} s late"
        warn([f"{cause}, so the maps follow their own times, not arrival_s: {TRAILING_REMEDY}"])
    # When the next mean comes, the middle of the last is one and a half intervals old.
    means_s = probes.interval_s[probes.interval_s <= MAX_INTERVAL_S]
    if 1.5 * (longest_s := means_s.max(initial=0)) > window_s:
        cause = (
            f"means over {longest_s:g} s leave the window of {window_s:g} s before the next comes"
        )
        warn([f"{cause}: raise estimator.window_s, with --config"])


def _print_counts(segment: Segment, counts: Counter[str]) -> None:
    rejected = Counter(
        {key.partition(":")[2]: n for key, n in counts.items() if key.startswith("rejected:") and n}
    )
    echo(f"{segment.length_m:g} m in {segment.cells:,} cells of {segment.cell_m:g} m")
    echo(f"  {counts['used']:,} probes used, {counts['repeated']:,} repeated")
    if rejected:
        echo(f"  rejected: {by_reason(rejected)} (see rejected.jsonl)")
    if rejected["future"]:
        cause = f"{counted(rejected['future'], 'probe')} dated ahead of arrival or of the others"
        warn([f"rejected {cause}: {AHEAD_REMEDY}"])
