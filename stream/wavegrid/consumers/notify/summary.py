"""One line about an incident or a queue event, for an operator."""

from wavegrid.model.messages.incident import Incident
from wavegrid.model.messages.outputs import Place, QueueEvent
from wavegrid.model.text import printable

_QUEUE_CHANGES = {
    "start": "new queue",
    "update": "queue continues",
    "unknown": "queue has no recent data and may still be there",
}


def summarise(message: Incident | QueueEvent, road: str, start_m: float, *, first: bool) -> str:
    """`start_m` is where its segment starts on the road. `first`: nothing has been sent of it."""
    if isinstance(message, Incident):
        where = _where(message.place, start_m + message.position_m)
        what = _of_incident(message, first)
    else:
        where = _where(message.queue.back_place, start_m + message.queue.back_m)
        what = _of_queue(message)
    return f"{printable(road, 200)}, {where}: {what}"


def _where(place: Place | None, position_m: float) -> str:
    if place is None or place.post is None:
        return f"{position_m / 1000:.1f} km from its start"
    return f"{'mile' if place.post_unit == 'mi' else 'km'} {place.post:.1f}"


def _of_incident(incident: Incident, first: bool) -> str:
    kind, queue = incident.kind.replace("_", " "), incident.queue
    if incident.event == "end":
        minutes = max(1.0, (incident.time_s - incident.started_s) / 60)
        return f"{kind} ended after {minutes:.0f} min"
    if incident.usual and incident.kind == "bottleneck":
        what = "usual bottleneck"
    else:
        what = f"new {kind}" if first else f"update on {kind}"
    length_m = incident.queue_length_m or (queue.front_m - queue.back_m if queue else None)
    if not length_m:
        return what
    speed_kmh = queue.speed_kmh if queue else incident.speed_kmh
    return f"{what}, {length_m / 1000:.1f} km queue{_at(speed_kmh, incident.lanes)}"


def _of_queue(event: QueueEvent) -> str:
    queue = event.queue
    if event.event == "end":
        return "queue joined another" if event.merged_into else "queue ended"
    size = f", {(queue.front_m - queue.back_m) / 1000:.1f} km{_at(queue.speed_kmh, queue.lanes)}"
    return _QUEUE_CHANGES[event.event] + size * (event.event != "unknown")


def _at(speed_kmh: float | None, lanes: str | None) -> str:
    speed = "" if speed_kmh is None else f" at {speed_kmh:.0f} km/h"
    return speed + " in some lanes" * (lanes == "some")
