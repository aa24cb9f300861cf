// The figures at the head of a road.

import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { placeName } from "./places.js";

const UNKNOWN = ["Unknown", ""];

/** Pass no scene for a map that has expired: its figures must not be read as the present. */
export function showTiles(scene, isCorridor) {
  [byId("tile-report").hidden, byId("tile-seen").hidden] = [isCorridor, !isCorridor];
  const tiles = { travel, delay, slowest, queues, report, seen, accuracy };
  for (const [name, describe] of Object.entries(tiles)) {
    const [value, note] = scene ? describe(scene) : UNKNOWN;
    setText(byId(`tile-${name}`).querySelector("b"), value);
    setText(byId(`tile-${name}`).querySelector("span"), note);
  }
  byId("tile-accuracy").hidden = !scene?.accuracy;
  byId("tile-accuracy").classList.toggle("caution", scene?.accuracy?.status === "poor");
  const usualOnly = scene?.travel_time_s === null && scene.usual_travel_time_s !== null;
  setText(byId("tile-travel").querySelector("h2"), usualOnly ? "Usual travel time" : "Travel time");
  byId("tile-travel").classList.toggle("caution", usualOnly);
}

function travel(scene) {
  const usual = scene.usual_travel_time_s === null ? null : format.duration(scene.usual_travel_time_s);
  if (scene.travel_time_s === null) return usual ? [usual, "Not live: from earlier days"] : UNKNOWN;
  const interval = scene.travel_time_interval_s;
  const likely = interval ? `90%: ${format.durations(interval)}` : "";
  const notes = [scene.travel_time_is_lower_bound ? "At least: traffic is standing" : likely, usual && `Usually ${usual}`];
  return [format.travelTime(scene), notes.filter(Boolean).join(" · ")];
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

const ACCURACY_PROBLEMS = { error: "large errors", sigma: "the 90% band does not hold", missed: "missed warnings", false: "false warnings" };
const percent = (share) => `${Math.round(100 * share)}%`;

function accuracy({ accuracy: measured }) {
  if (!measured) return UNKNOWN;
  const { status, problems, error_kmh: errorKmh, baseline_error_kmh: baselineKmh, inside_90: inside } = measured;
  const vehicles = format.count(measured.vehicles, "vehicle");
  if (status === "too_few") return ["Cannot tell", `Too few vehicles: ${measured.vehicles}`];
  const notes = [
    status === "poor" && `Poor: ${problems.map((name) => ACCURACY_PROBLEMS[name] ?? name).join(", ")}`,
    baselineKmh !== null && `Baseline ${format.speed(baselineKmh)}`,
    inside !== null && `${percent(inside)} in the band`,
    measured.missed_share !== null && `${percent(measured.missed_share)} of ${measured.hazards} warnings missed`,
    measured.false_share !== null && `${percent(measured.false_share)} false`,
    vehicles,
  ];
  return [errorKmh === null ? "Cannot tell" : format.speed(errorKmh), notes.filter(Boolean).join(" · ")];
}
