// The figures at the head of a road.

import { INK } from "./colour.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { placeName } from "./places.js";
import { begin, line, scale } from "./plot.js";

const UNKNOWN = ["Unknown", ""];

/** Pass no scene for a map that has expired: its figures must not be read as the present. */
export function showTiles(scene, isCorridor) {
  [byId("tile-report").hidden, byId("tile-seen").hidden] = [isCorridor, !isCorridor];
  const tiles = { travel, delay, slowest, queues, report, seen };
  for (const [name, describe] of Object.entries(tiles)) {
    const [value, note] = scene ? describe(scene) : UNKNOWN;
    setText(byId(`tile-${name}`).querySelector("b"), value);
    setText(byId(`tile-${name}`).querySelector("span"), note);
  }
  drawTrend(scene);
}

function travel(scene) {
  if (scene.travel_time_s === null) return UNKNOWN;
  const interval = scene.travel_time_interval_s;
  const likely = interval ? `90%: ${format.durations(interval)}` : "";
  return [format.travelTime(scene), scene.travel_time_is_lower_bound ? "At least: traffic is standing" : likely];
}

function delay(scene) {
  if (scene.delay_s === null) return UNKNOWN;
  const bound = scene.travel_time_is_lower_bound ? "≥ " : "";
  return [bound + format.duration(scene.delay_s), `${scene.travel_time_index?.toFixed(2)} × the free-flow time`];
}

function slowest(scene) {
  const points = scene.profile.filter((_, cell) => scene.seenSpeed(cell) !== null);
  if (!points.length) return UNKNOWN;
  const lowest = points.reduce((best, point) => (point.kmh < best.kmh ? point : best));
  return [format.standing(lowest.kmh) ? "Standing" : format.speed(lowest.kmh), `at ${placeName(scene, lowest.positionM)}`];
}

function queues(scene) {
  if (!scene.queues) return UNKNOWN;
  if (!scene.queues.length && scene.unseen.length) return ["None seen", "Part of the road is unseen"];
  if (!scene.queues.length) return ["None", "No queue on this road"];
  const metres = scene.queues.reduce((sum, queue) => sum + queue.front_m - queue.back_m, 0);
  const share = Math.min(100, Math.round((100 * metres) / scene.length_m));
  const some = scene.laneQueues.length ? ` (${scene.laneQueues.length} in some lanes)` : "";
  return [format.distance(metres), `${format.count(scene.queues.length, "queue")}${some}, ${share}% of the road`];
}

const unseenOf = (scene) => scene.unseen.reduce((sum, [fromM, toM]) => sum + toM - fromM, 0);

function seen(scene) {
  const unseenM = unseenOf(scene);
  const share = Math.max(0, Math.floor(100 - (100 * unseenM) / scene.length_m + 1e-6));
  return [`${share}%`, unseenM ? `${format.distance(unseenM)} not seen lately` : `in the last ${scene.old_after_s} s`];
}

function report(scene) {
  if (scene.newest_probe_s === null) return ["None", "No vehicle has reported"];
  const unseenM = unseenOf(scene);
  const note = unseenM ? `${format.distance(unseenM)} not seen for over ${scene.old_after_s} s` : "before this map";
  return [format.duration(scene.time_s - scene.newest_probe_s), note];
}

function drawTrend(scene) {
  const { pen, box } = begin(byId("trend"), { left: 2, right: 2, top: 2, bottom: 2 });
  const known = scene?.trail.filter((facts) => facts.travel_time_s !== null) ?? [];
  if (known.length < 2) return;
  const times = known.map((facts) => facts.travel_time_s);
  const x = scale(known[0].time_s, scene.time_s, box.left, box.right);
  // Some room either side, so that a steady travel time looks steady.
  const y = scale(0.9 * Math.min(...times), 1.1 * Math.max(...times), box.bottom, box.top);
  line(pen, known.map((facts) => [x(facts.time_s), y(facts.travel_time_s)]), INK.accent, 1.5);
}
