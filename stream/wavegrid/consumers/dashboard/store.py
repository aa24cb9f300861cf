"""The dashboard's data. A source thread writes to it, and the web server reads."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from wavegrid.consumers.client.stamp import Stamp
from wavegrid.consumers.dashboard.history import History
from wavegrid.consumers.dashboard.incidents import IncidentLog
from wavegrid.consumers.dashboard.road_map import Part, road_map_of
from wavegrid.consumers.dashboard.summary import Summary, summarise
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.corridor import CorridorMap
from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Anomaly, SpeedMap

Kind = type[SpeedMap] | type[CorridorMap] | type[Anomaly] | type[Incident]

MAX_SEGMENTS = 10_000
HISTORY_BYTES = 128 * 2**20
MAX_ANOMALIES = 50_000
_MAX_ANOMALIES_EACH = 2_000
_MAX_VEHICLE_IDS = 5


@dataclass(slots=True)
class Newest:
    """The newest map of a segment or corridor, and its history."""

    stamp: Stamp
    summary: Summary
    history: History
    json: bytes
    past_rows: int
    parts: list[Part]


@dataclass(slots=True)
class Road:
    """A segment, or a corridor, whose centre line and anomalies are those of its segments."""

    id: str
    centre_line: list[tuple[float, float]] | None = None
    length_m: float = 0.0
    """As configured, for a segment that has no map."""
    newest: Newest | None = None
    anomalies: OrderedDict[tuple[int, str], Anomaly] = field(default_factory=OrderedDict)
    revision: int = 0


class MapStore:
    """Hold `lock` while reading `roads` or `corridors`. All share one budget of memory equally."""

    def __init__(
        self,
        source: str,
        segments: Iterable[Segment] = (),
        corridors: Iterable[str] = (),
        *,
        recording: bool = False,
        history_bytes: int = HISTORY_BYTES,
        share_history: bool = True,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """Without `share_history`, the budget is for each road, since only one gets a history."""
        self.source = source
        self.recording = recording
        """A recording's maps do not expire."""
        self.clock = clock
        self.lock = threading.Lock()
        self.roads = {each.id: Road(each.id, each.centre_line, each.length_m) for each in segments}
        self.corridors = {name: Road(name) for name in corridors}
        self.incidents = IncidentLog()
        self.loading: float | None = None
        """The share of a recording that has been read, until all of it has."""
        self.problem: str | None = None
        """Why the source cannot be read at present."""
        self.skipped = 0
        """Records that were unreadable, or of one segment too many."""
        self._history_bytes = history_bytes
        self._share_history, self._shared_among = share_history, 1
        # Counting on from the clock keeps a page from mistaking a restarted server's revisions.
        self._revision = int(clock() * 1000)

    def add_map(
        self, message: SpeedMap | CorridorMap, timestamp_s: float, json: bytes | None = None
    ) -> None:
        road_map = road_map_of(message)
        speed_map, among = (
            road_map.speed_map,
            self.roads if isinstance(message, SpeedMap) else self.corridors,
        )
        stamp, summary = Stamp.of(speed_map, timestamp_s, self.clock()), summarise(road_map)
        with self.lock:
            road = self._road(among, speed_map.segment)
            if road is None or (road.newest and not stamp.supersedes(road.newest.stamp)):
                return
            if road.newest and road.newest.history.continues_with(speed_map):
                history = road.newest.history
            else:
                history = History(speed_map)
            history.add(road_map, self._history_bytes // self._shared_among)
            json = json or message.to_json()
            road.newest = Newest(stamp, summary, history, json, speed_map.live_row, road_map.parts)
            self._touch(road)

    def add_anomaly(self, anomaly: Anomaly) -> None:
        if len(anomaly.vehicle_ids) > _MAX_VEHICLE_IDS:
            ids = anomaly.vehicle_ids[:_MAX_VEHICLE_IDS]
            anomaly = anomaly.model_copy(update={"vehicle_ids": ids})
        with self.lock:
            if road := self._road(self.roads, anomaly.segment):
                road.anomalies[anomaly.run, anomaly.id] = anomaly
                self._trim_anomalies(road)
                self._touch(road)

    def add_incident(self, incident: Incident) -> None:
        with self.lock:
            if road := self._road(self.roads, incident.segment):
                self.incidents.add(incident)
                self._touch(road)
                for corridor in self.corridors.values():
                    self._touch(corridor)

    def list_segments(self, names: Iterable[str]) -> None:
        """Lists these segments, whether or not they get a map."""
        with self.lock:
            for name in names:
                self._road(self.roads, name)

    def add_record(self, kind: Kind, json: bytes, timestamp_s: float) -> bool:
        """Takes a record or a line. False, and counted, if it is not a message of that kind."""
        try:
            message = kind.from_json(json)
        except ValueError:
            self.skipped += 1
            return False
        if isinstance(message, Anomaly):
            self.add_anomaly(message)
        elif isinstance(message, Incident):
            self.add_incident(message)
        else:
            self.add_map(message, timestamp_s, json)
        return True

    def forget(self) -> None:
        """Drops every message, for a source that starts over."""
        with self.lock:
            self.incidents = IncidentLog()
            for road in self._all():
                road.newest = None
                road.anomalies.clear()
                self._touch(road)

    def _all(self) -> list[Road]:
        return [*self.roads.values(), *self.corridors.values()]

    def _road(self, among: dict[str, Road], name: str) -> Road | None:
        if name not in among:
            if len(among) >= MAX_SEGMENTS:
                self.skipped += 1
                return None
            among[name] = Road(name)
        if self._share_history and len(self.roads) + len(self.corridors) > self._shared_among:
            self._share_again()
        return among[name]

    def _share_again(self) -> None:
        """Also trims the segments that have gone quiet. Leaves room, so that this stays rare."""
        self._shared_among = int(len(self._all()) * 1.1)
        for road in self._all():
            self._trim_anomalies(road)
            if road.newest:
                share = self._history_bytes // self._shared_among
                road.newest.history.trim(share, road.newest.past_rows)

    def _trim_anomalies(self, road: Road) -> None:
        while len(road.anomalies) > min(_MAX_ANOMALIES_EACH, MAX_ANOMALIES // self._shared_among):
            road.anomalies.popitem(last=False)

    def _touch(self, road: Road) -> None:
        self._revision += 1
        road.revision = self._revision
