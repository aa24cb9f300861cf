"""The work of `wavegrid replay`: from its flags to a finished replay and its summary."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from wavegrid.cli.reading import by_reason, progress_bar, read_and_tell, say
from wavegrid.config.estimator import EstimatorSettings
from wavegrid.errors import WavegridError
from wavegrid.feeds.extent import fit_segment
from wavegrid.feeds.guard import refuse_to_overwrite
from wavegrid.feeds.options import ReadOptions
from wavegrid.probes import Probes
from wavegrid.replay.pace import paced, parse_speed


class Replay:
    def __init__(
        self,
        file: Path,
        options: ReadOptions,
        config: Path | None,
        segment_id: str | None,
        speed: str | None,
    ) -> None:
        self._file, self._options, self._config = file, options, config
        self._segment_id = segment_id
        self._speed = None if speed is None else parse_speed(speed)
        self._started = time.monotonic()

    def to_folder(
        self, folder: Path, grid: Mapping[str, float | None], method: str | None, draw: bool
    ) -> None:
        from wavegrid.estimator.estimator import Estimator
        from wavegrid.replay.folder import FILES, replay_to_folder
        from wavegrid.replay.picture import Picture

        inputs = (self._file, self._options.road, self._config)
        refuse_to_overwrite(inputs, [folder, *(folder / name for name in FILES)])
        settings = EstimatorSettings()
        if method:
            settings = settings.model_copy(update={"method": method})
        reading = read_and_tell(self._file, self._options)
        segment = fit_segment(
            reading.probes.position_m,
            grid["length_m"],
            grid["cell_m"],
            name=self._segment_id or "road",
            margin_m=grid["margin_m"] or 0.0,
        )
        estimator = Estimator(segment, settings)
        picture = Picture(reading.probes, segment, settings) if draw else None
        batches = self._batches(reading.probes, self._speed or float("inf"))
        written = replay_to_folder(batches, estimator, folder, reading.report, picture)
        counts = estimator.counts
        rejected = Counter(
            {key.partition(":")[2]: n for key, n in counts.items() if key.startswith("rejected:")}
        )
        if not counts["used"]:
            raise WavegridError(f"no probe was usable: {by_reason(rejected)}")
        say(f"{segment.length_m:g} m in {segment.cells:,} cells of {segment.cell_m:g} m")
        say(f"  {counts['used']:,} probes used, {counts['repeated']:,} repeated")
        if rejected:
            say(f"  rejected: {by_reason(rejected)} (see rejected.jsonl)")
        totals = ", ".join(f"{written[name]:,} {name}" for name in reversed(written))
        say(f"Wrote {totals} to {folder} in {time.monotonic() - self._started:.1f} s")

    def onto_kafka(self, address: str | None, unused: Mapping[str, object]) -> None:
        raise WavegridError("give --out DIR")

    def _batches(self, probes: Probes, speed: float) -> Iterator[Probes]:
        done = 0
        with progress_bar("Replaying") as progress:
            for batch in paced(probes, speed):
                yield batch
                done += len(batch)
                progress(done, len(probes))
