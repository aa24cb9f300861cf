// Numbers as an operator reads them. Everything arrives in km/h, metres and seconds.

const SYSTEMS = {
  metric: { speed: "km/h", kmh: 1, short: "m", shortM: 1, long: "km", longM: 1000, longFromM: 1000 },
  imperial: { speed: "mph", kmh: 1.609344, short: "ft", shortM: 0.3048, long: "mi", longM: 1609.344, longFromM: 305 },
};
// Event time is Unix time on a live feed, and counts from zero in most recordings.
export const UNIX_FROM_S = 1e8;

export let units = SYSTEMS.metric;

export function useUnits(name) {
  units = SYSTEMS[name];
}

export const speed = (kmh) => `${Math.round(kmh / units.kmh)} ${units.speed}`;

/** Below walking pace an estimate's digits mean nothing, and "0" reads as a missing value. */
export const standing = (kmh) => kmh < 5;

export function distance(metres) {
  if (metres >= units.longFromM) return `${(metres / units.longM).toFixed(2)} ${units.long}`;
  return `${Math.round(metres / units.shortM)} ${units.short}`;
}

/** The unit for an axis along a road of this length. */
export function roadUnit(lengthM) {
  const long = lengthM >= units.longFromM;
  return long ? { name: units.long, metres: units.longM } : { name: units.short, metres: units.shortM };
}

const two = (number) => String(number).padStart(2, "0");

export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${two(whole % 60)} s`;
  return `${Math.floor(whole / 3600)} h ${two(Math.floor(whole / 60) % 60)} min`;
}

/** The lines of a tooltip that give a cell's age. */
export function lastSeen(ageS) {
  if (ageS === null) return [];
  return [ageS === Infinity ? "No report from near here" : `Seen ${duration(ageS)} earlier`];
}

/** How fast other traffic passes a queue and reaches its back, as far as that is known. */
export function otherTraffic({ passing_kmh: passingKmh, approach_kmh: approachKmh }) {
  const speeds = Object.entries({ Passing: passingKmh, Approaching: approachKmh });
  return speeds.filter(([, kmh]) => kmh !== null).map(([name, kmh]) => `${name} at ${speed(kmh)}`);
}

/** The lines of a tooltip for a queue in some lanes, which the mean speed does not show. */
export function laneQueue(queue) {
  return queue ? [`Queue in some lanes at ${speed(queue.speed_kmh)}`, ...otherTraffic(queue)] : [];
}

/** A range of durations, short enough for a phone. */
export function durations([lowS, highS]) {
  const [low, high] = [Math.round(lowS), Math.round(highS)];
  if (high < 60) return `${low} to ${high} s`;
  const minutes = (whole) => `${Math.floor(whole / 60)}:${two(whole % 60)}`;
  return `${minutes(low)} to ${minutes(high)} min`;
}

export function clock(timeS, withSeconds = true) {
  const whole = Math.floor(Math.abs(timeS));
  const date = new Date(whole * 1000);
  const [hours, minutes] =
    timeS >= UNIX_FROM_S
      ? [date.getHours(), date.getMinutes()]
      : [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const text = `${timeS < 0 ? "−" : ""}${two(hours)}:${two(minutes)}`;
  return withSeconds ? `${text}:${two(whole % 60)}` : text;
}

export const day = (timeS) =>
  timeS >= UNIX_FROM_S ? new Date(timeS * 1000).toLocaleDateString(undefined, { dateStyle: "medium" }) : "";

/** The browser's calendar day that holds a time, as [from, to]. */
export function dayAround(timeS) {
  if (timeS < UNIX_FROM_S) return [0, 1].map((days) => 86400 * (Math.floor(timeS / 86400) + days));
  const date = new Date(timeS * 1000);
  return [0, 1].map((days) => new Date(date.getFullYear(), date.getMonth(), date.getDate() + days) / 1000);
}

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const travelTime = (facts) =>
  `${facts.travel_time_is_lower_bound ? "≥ " : ""}${duration(facts.travel_time_s)}`;

export const STATE_NAMES = {
  live: "Live",
  partial: "Partly live",
  stale: "Stale",
  no_data: "No data",
  expired: "Stale: no updates",
  no_map: "No map",
};

export const HOLE_REASONS = {
  late: "no current map",
  stale: "no recent reports",
  no_data: "no reports",
  mismatch: "its map does not fit",
};

export const INCIDENT_KINDS = { bottleneck: "Bottleneck", closure: "Closure", stopped_vehicle: "Stopped vehicle" };

export function incidentName({ kind, usual }) {
  if (kind !== "bottleneck" || usual === null) return INCIDENT_KINDS[kind];
  return usual ? "Usual bottleneck" : "Unusual bottleneck";
}

/** What an operator needs to know of an incident, as short phrases. */
export function incidentNotes(incident) {
  const { queue_length_m: lengthM, speed_kmh: kmh, vehicles: seenBy, stations } = incident;
  const sources = [seenBy && count(seenBy, "vehicle"), stations && count(stations, "station")].filter(Boolean);
  return [
    `Since ${clock(incident.started_s, false)}`,
    incident.event === "end" && `ended ${clock(incident.time_s, false)}`,
    incident.overdue && `no update since ${clock(incident.time_s, false)}: it may still be there`,
    lengthM && `${distance(lengthM)} queue${kmh === null ? "" : ` at ${speed(kmh)}`}`,
    incident.lanes === "some" && "some lanes",
    sources.length && `from ${sources.join(" and ")}`,
    incident.kind === "bottleneck" && incident.usual === null && "too little history to tell if it is usual",
  ].filter(Boolean);
}

const ANOMALY_NAMES = { too_slow: "Too slow", too_fast: "Too fast", inconsistent: "Faulty sensor" };

export const anomalyName = (anomaly) => (anomaly.cause ? "Invented vehicles" : ANOMALY_NAMES[anomaly.kind]);

export const vehicles = (anomaly) =>
  anomaly.vehicle_ids.length ? `vehicle ${anomaly.vehicle_ids.join(", ")}` : "no vehicle id";
