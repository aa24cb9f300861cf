"""A replay in process: the messages that the service would publish, as files in a folder."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import orjson

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.output import Output
from wavegrid.intake.files.read_log import LINES_PER_FILE, ReadLog
from wavegrid.lab.console import warn
from wavegrid.lab.replay.corridor import CorridorReplay
from wavegrid.lab.replay.picture import Picture
from wavegrid.model.arrivals import fast_clock_warning
from wavegrid.model.messages.outputs import Published
from wavegrid.model.probes import Probes
from wavegrid.model.units import unit_warning
from wavegrid_solver.threads import one_blas_thread

FILES_VERSION = 1
STREAMS = ("maps.jsonl", "anomalies.jsonl", "queues.jsonl", "incidents.jsonl", "rejected.jsonl")
PICTURE = "picture.png"
CORRIDORS = "corridors.jsonl"
FILES = (*STREAMS, CORRIDORS, PICTURE)
_REPLAY = {"replay": True}


def replay_to_folder(
    batches: Iterable[Probes],
    estimator: Estimator | CorridorReplay,
    folder: Path,
    reports: Sequence[ReadLog],
    picture: Picture | None,
) -> Counter[str]:
    """Returns how many maps, anomalies, events and corridor messages were written."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in (PICTURE, CORRIDORS):
        (folder / name).unlink(missing_ok=True)
    written: Counter[str] = Counter()
    with ExitStack() as stack, one_blas_thread():
        maps, anomalies, queues, incidents, rejected = (
            stack.enter_context((folder / name).open("wb")) for name in STREAMS
        )
        if isinstance(estimator, CorridorReplay):
            corridors = stack.enter_context((folder / CORRIDORS).open("wb"))

        def publish(name: str, file: IO[bytes], messages: Sequence[Published]) -> None:
            file.writelines(message.to_json() + b"\n" for message in messages)
            file.flush()  # The dashboard may be following the file.
            written[name] += len(messages)

        def write(output: Output) -> None:
            publish("anomalies", anomalies, output.anomalies)
            publish("queue events", queues, output.queue_events)
            replayed = [each.model_copy(update=_REPLAY) for each in output.incidents]
            publish("incident events", incidents, replayed)
            publish("maps", maps, [each.model_copy(update=_REPLAY) for each in output.maps])
            if isinstance(estimator, CorridorReplay):
                joined = [each.model_copy(update=_REPLAY) for each in estimator.joined()]
                publish("corridors", corridors, joined)
            for rejection in output.rejections:
                _write_rejected(rejected, reports, rejection.reason, rejection.probes)
            if picture:
                picture.add(output)

        for index, report in enumerate(reports):
            for line, reason in report.rejected_lines():
                rejected.write(_rejected(reports, index * LINES_PER_FILE + line, reason))
        warned: set[str] = set()
        for batch in batches:
            write(estimator.push(batch))
            _warn_of_feed(estimator, warned)
        write(estimator.flush())
    if picture:
        picture.save(folder / PICTURE)
    return written


def _warn_of_feed(estimator: Estimator | CorridorReplay, warned: set[str]) -> None:
    """Once for a fast clock, and once for each wrong unit."""
    faults = {}
    if offset_s := estimator.clock_offset_s:
        faults["clock"] = fast_clock_warning(offset_s)
    if unit := estimator.suspected_unit:
        faults[unit] = unit_warning(unit)
    warn([text for fault, text in faults.items() if fault not in warned])
    warned.update(faults)


def _write_rejected(
    file: IO[bytes], reports: Sequence[ReadLog], reason: str, probes: Probes
) -> None:
    names = ("time_s", "position_m", "speed_kmh", "vehicle_id")
    columns = [getattr(probes, name).tolist() for name in names]
    for origin, *values in zip(probes.origin.tolist(), *columns, strict=True):
        file.write(_rejected(reports, origin, reason, **dict(zip(names, values, strict=True))))


def _rejected(reports: Sequence[ReadLog], origin: int, reason: str, **values: object) -> bytes:
    index, line = divmod(origin, LINES_PER_FILE)
    if len(reports) > 1:
        values["file"] = reports[index].name
    row = {"schema_version": FILES_VERSION, "line": line, "reason": reason, **values}
    return orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE)
