// A road's segments, queues and anomalies, in words.

import { addressOf } from "./address.js";
import { byId, element, setText } from "./dom.js";
import * as format from "./format.js";
import { placeName, postName } from "./places.js";

// Slower than this, a back's movement is within the noise of its fit.
const STEADY_KMH = 3;

/** A corridor's segments in order, each a link. */
export function showParts(scene) {
  byId("parts").hidden = !scene;
  const items = (scene?.parts ?? []).map(({ segment }) => {
    const hole = scene.holes.find((one) => one.segment === segment);
    const link = element("a", hole ? `${segment}: ${format.HOLE_REASONS[hole.reason]}` : segment, hole ? "hole" : "");
    link.href = addressOf({ level: "segment", id: segment });
    const row = element("li");
    row.append(link);
    return row;
  });
  fill("parts", items, "");
}

export function showIncidents(scene) {
  const items = (scene?.incidents ?? []).filter((incident) => incident.active).map((incident) => {
    const title = `${format.incidentName(incident)} at ${placeName(scene, incident.position_m)}`;
    const row = element("li", "", incident.needs_operator ? "needs-operator" : "");
    row.append(element("b", title), element("small", format.incidentNotes(incident).join(" · ")));
    return row;
  });
  byId("incidents").hidden = !items.length;
  fill("incidents", items, "");
}

/** The incidents on all roads that need an operator, each a link. */
export function showUrgent(incidents) {
  const items = incidents.map((incident) => {
    const place = postName(incident.place) ?? format.distance(incident.position_m);
    const since = incident.overdue ? "no recent update" : `since ${format.clock(incident.started_s, false)}`;
    const [row, link] = [element("li"), element("a")];
    link.href = addressOf({ level: incident.level, id: incident.road });
    link.append(element("b", `${format.incidentName(incident)} at ${place}`), element("small", `${incident.road} · ${since}`));
    row.append(link);
    return row;
  });
  byId("urgent").hidden = !items.length;
  fill("urgent", items, "");
}

export function showQueues(scene) {
  const queues = scene?.queues;
  const why = scene?.status === "partial" ? "part of the road has" : "there are";
  const nothing = queues ? "No queue" : `Unknown: ${why} no current reports`;
  fill("queues", (queues ?? []).map((queue) => queueItem(scene, queue)), nothing);
  setText(byId("queue-count"), queues?.length ? String(queues.length) : "");
}

export function showAnomalies(scene) {
  fill("anomalies", (scene?.anomalies ?? []).map((anomaly) => anomalyItem(scene, anomaly)), "None in the time shown");
  setText(byId("anomaly-count"), scene?.anomaly_count ? String(scene.anomaly_count) : "");
}

function fill(id, items, nothing) {
  const shown = items.length ? items : [element("li", nothing, "empty")];
  if (byId(id).textContent !== shown.map((one) => one.textContent).join("")) byId(id).replaceChildren(...shown);
}

function item(title, aside, note, className = "") {
  const row = element("li", "", className);
  row.append(element("b", title), element("span", aside), element("small", note));
  return row;
}

function queueItem(scene, queue) {
  const title = `${placeName(scene, queue.back_m)} to ${placeName(scene, queue.front_m)}`;
  if (queue.unknown) return item(title, "Unknown", "No recent reports: it may still be there", "unknown");
  const some = queue.lanes === "some";
  const notes = [...format.otherTraffic(queue), describeBack(queue)];
  if (queue.downstream_segment) notes.push(`front in ${queue.downstream_segment}`);
  if (queue.started_s !== null) notes.push(`since ${format.clock(queue.started_s, false)}`);
  return item(title, `${some ? "Some lanes: " : ""}${format.speed(queue.speed_kmh)}`, notes.join(" · "));
}

function describeBack({ back_m: backM, open_back: open, upstream_segment: upstream, back_speed_kmh: kmh }) {
  if (open && backM > 0) return "Back hidden by a gap";
  if (open) return upstream ? `Back in ${upstream}` : "Back beyond the start";
  if (kmh === null) return "Back just found";
  if (Math.abs(kmh) < STEADY_KMH) return "Back steady";
  return `Back ${format.speed(Math.abs(kmh))} ${kmh < 0 ? "upstream" : "downstream"}`;
}

function anomalyItem(scene, anomaly) {
  const title = `${format.anomalyName(anomaly)} at ${placeName(scene, anomaly.position_m)}`;
  const speeds = `${format.speed(anomaly.observed_kmh)}, expected ${format.speed(anomaly.expected_kmh)}`;
  return item(title, format.clock(anomaly.time_s), `${speeds} · ${format.vehicles(anomaly)}`);
}
