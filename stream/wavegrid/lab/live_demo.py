"""Shows an in-process estimator on the dashboard, at a multiple of real time."""

import threading
from collections.abc import Iterable, Sequence
from time import monotonic

from wavegrid.consumers.dashboard.store import MapStore
from wavegrid.estimator.output import Output
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.model.config.layout import lay_out
from wavegrid.model.config.segment import Segment

_SPEED = 5.0  # Times real time
_UNPACED_S = 300.0  # Played at once, so that the page opens with a full picture


def show_live(outputs: Iterable[Output], segments: Sequence[Segment], port: int) -> None:
    """Serves the dashboard on an estimator's outputs, until Ctrl-C or SIGTERM."""
    from wavegrid.consumers.dashboard.server import serve

    store = MapStore(f"Simulation, {_SPEED:g} times real time", segments)
    joiners = [CorridorJoiner(corridor) for corridor in lay_out(segments).corridors]
    serve(
        store,
        lambda stop: play(outputs, store, stop, _SPEED, _UNPACED_S, joiners),
        "127.0.0.1",
        port,
    )


def play(
    outputs: Iterable[Output],
    store: MapStore,
    stop: threading.Event,
    speed: float,
    unpaced_s: float,
    joiners: Sequence[CorridorJoiner] = (),
) -> None:
    run, reached_s, due_s = None, 0.0, 0.0
    for output in outputs:
        for speed_map in output.maps:
            if run is None or speed_map.run > run:
                run, reached_s = speed_map.run, speed_map.time_s + unpaced_s
                due_s = monotonic()
            if speed_map.run == run and speed_map.time_s > reached_s:
                step_s = min(speed_map.time_s - reached_s, speed_map.tick_s) / speed
                reached_s, due_s = speed_map.time_s, max(due_s + step_s, monotonic())
                stop.wait(due_s - monotonic())
            if stop.is_set():
                return
            store.add_map(speed_map, store.clock())
            for joiner in joiners:
                joiner.offer(speed_map, speed_map.time_s)
                for joined in joiner.due(speed_map.time_s):
                    store.add_map(joined, store.clock())
        for anomaly in output.anomalies:
            store.add_anomaly(anomaly)
        for incident in output.incidents:
            store.add_incident(incident)
        if stop.is_set():
            return
