// Shows whether the picture of a road is current, and warns if it is not.

import { byId, setText } from "./dom.js";
import * as format from "./format.js";

const hasSpeeds = (state) => state === "live" || state === "partial";

function warningOf(state, ageS, scene) {
  const silence = scene?.newest_probe_s == null ? "" : ` for ${format.duration(scene.time_s - scene.newest_probe_s)}`;
  const holes = scene?.holes.length ?? 0;
  return {
    partial: [`${holes} of ${scene?.parts.length} segments unknown`, "There may be a queue there, so there is no live travel time."],
    expired: [`Stale: no new map for ${format.duration(ageS)}`, "The service or the connection to it has stopped. This picture is not the present."],
    stale: [`Stale: no vehicle has reported${silence}`, "These speeds are carried on from old reports. Queues are unknown."],
    no_data: ["No data", "No vehicle has reported from this road. That does not mean that it is clear."],
    unknown_road: ["No such road", "No road of this name is configured or has a map. Check the address, or choose a road from the list."],
    loading: ["Loading", "The maps are being read."],
    gap: ["No map at this time", "The archive has no map of this road then. Choose another time."],
    no_map: ["Waiting for a map", "None has arrived yet. The state of the road is unknown."],
  }[state];
}

/** `mode` is null while the newest map is followed, else the name of the way the past is shown. */
export function showFreshness({ state, feedState, ageS, mode, atS }, scene) {
  // A feed that has stopped is announced whichever time is shown.
  const stopped = feedState !== state && !hasSpeeds(feedState);
  const warning = stopped ? warningOf(feedState, ageS, null) : warningOf(state, ageS, scene);
  byId("warning").dataset.state = stopped ? feedState : state;
  byId("detail").dataset.state = state;
  byId("detail").classList.toggle("doubtful", Boolean(scene) && !hasSpeeds(state));
  byId("warning").hidden = !warning;
  warning?.forEach((text, index) => setText(byId("warning").children[index], text));

  byId("replay").hidden = !scene?.replay;
  const label = mode ?? (scene?.replay && hasSpeeds(state) ? "Replay" : null);
  const past = label && state !== "expired";
  byId("state").dataset.state = past ? "past" : state;
  setText(byId("state"), past ? label : (format.STATE_NAMES[state] ?? format.STATE_NAMES.no_map));
  let age = scene ? `Map of ${format.clock(scene.time_s)} ${format.day(scene.time_s)}`.trim() : "";
  if (scene && ageS !== null) {
    const behindS = scene.last_s - scene.time_s;
    const moving = mode && feedState !== "expired";
    age += moving ? ` · ${format.duration(behindS)} behind` : ` · ${format.duration(behindS + ageS)} old`;
  }
  if (scene && atS != null && (atS < scene.time_s - scene.tick_s || atS >= scene.valid_until_s)) {
    age = `No map at ${format.clock(atS)} ${format.day(atS)}`.trim() + ` · ${age}`;
  }
  setText(byId("age"), age);
}
