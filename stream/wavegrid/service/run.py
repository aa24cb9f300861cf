"""Runs stages until a signal comes: each in a thread, and each worker in a process."""

import gc
import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

from wavegrid.broker.check import lossy_topics
from wavegrid.broker.group.stage import Stage
from wavegrid.broker.topics import ensure_topics
from wavegrid.estimator.memory import check_memory
from wavegrid.estimator.traffic.history.road_history import HistoryState
from wavegrid.model import logs
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.service.http import start_http
from wavegrid.service.metrics import Metrics
from wavegrid.service.supervisor import Stop, supervise
from wavegrid.service.worker import Worker, topics_of
from wavegrid_solver.threads import one_blas_thread

StageName = Literal["serve", "ingest"]
Histories = Mapping[str, HistoryState]
"""By segment, from an archive."""

# Under the 30 s that Kubernetes allows by default.
_STOP_WITHIN_S = 25.0


def build_stages(
    settings: Settings,
    names: Sequence[StageName],
    metrics: Metrics,
    histories: Histories | None = None,
) -> list[Stage]:
    if not settings.segments:
        raise WavegridError("the configuration has no [[segments]]: add at least one")
    stages: list[Stage] = []
    if "ingest" in names:
        from wavegrid.service.ingest.stage import IngestStage

        stages.append(IngestStage(settings, metrics))
    if "serve" in names:
        from wavegrid.service.corridors.stage import CorridorStage
        from wavegrid.service.serve.stage import EstimationStage

        kind = CorridorStage if settings.layout().corridors else EstimationStage
        stage = kind(settings, metrics)
        stage.histories = histories or {}
        stages.append(stage)
    return stages


def run_service(
    settings: Settings,
    names: Sequence[StageName],
    *,
    workers: int = 1,
    histories: Histories | None = None,
) -> None:
    """Returns after SIGTERM or Ctrl-C. A broker that is missing at the start is an error."""
    stop = _stop_on_signals()
    metrics = Metrics()
    stages = build_stages(settings, names, metrics, histories)
    if "serve" in names:
        check_memory(settings.segments, settings.estimator)
    ensure_topics(
        settings.kafka, {name for stage in stages for name in topics_of(stage, settings.kafka)}
    )
    lossy = lossy_topics(settings, [settings.kafka.topics.probes])
    logs.start_logging(settings.log)
    for fault in settings.layout().faults:
        logs.warning("road_layout", fault)
    for warning in lossy:
        logs.warning("topic_compacted", warning)
    if workers == 1:
        _run_stages(settings, stages, metrics, 0, stop)
    else:
        supervise(partial(_child, settings, names, histories), workers, stop)


def _child(
    settings: Settings, names: Sequence[StageName], histories: Histories | None, index: int
) -> None:
    stop = _stop_on_signals()
    logs.start_logging(settings.log)
    metrics = Metrics()
    _run_stages(settings, build_stages(settings, names, metrics, histories), metrics, index, stop)


def _stop_on_signals() -> Stop:
    stop = Stop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.ask())
    return stop


def _run_stages(
    settings: Settings, stages: list[Stage], metrics: Metrics, index: int, stop: Stop
) -> None:
    workers = [Worker(stage, settings, metrics, stop) for stage in stages]
    if settings.http.enabled:
        start_http(settings.http, index, metrics, [worker.health for worker in workers])
    faults: list[WavegridError] = []

    def run(worker: Worker) -> None:
        try:
            worker.run()
        except WavegridError as error:
            faults.append(error)
        finally:
            stop.ask()

    logs.info(
        "started",
        f"running {' and '.join(stage.name for stage in stages)}",
        segments=len(settings.segments),
        clock=settings.clock.mode,
    )
    # The client's threads each need the interpreter for a moment, many times in a round trip.
    sys.setswitchinterval(0.001)
    # A poll makes thousands of short-lived records. By default each sets off many collections.
    gc.freeze()
    gc.set_threshold(100_000)
    threads = [threading.Thread(target=run, args=[each], daemon=True) for each in workers]
    with one_blas_thread():
        for thread in threads:
            thread.start()
        parent = multiprocessing.parent_process()
        while not stop.wait(0.2):
            if parent and not parent.is_alive():
                stop.ask()
        deadline = time.monotonic() + _STOP_WITHIN_S
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
    if faults:
        raise faults[0]
    logs.info("stopped", "stopped")
