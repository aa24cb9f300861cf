// The page's address names the road and the time: #corridor=ID&at=2027-01-15T08:15:00Z

import { UNIX_FROM_S } from "./format.js";

const LATEST_S = 1e11;

/** `road` is null if none is named, and `atS` is null for the newest map. */
export function readAddress(hash = location.hash) {
  // A "+" in a time zone's offset would be read as a space.
  const fields = new URLSearchParams(hash.slice(1));
  const text = fields.get("at")?.replace(/(T.*) (\d\d:?\d\d)$/, "$1+$2") || "none";
  const atS = Number.isNaN(Number(text)) ? Date.parse(text) / 1000 : Number(text);
  const level = ["corridor", "segment"].find((name) => fields.has(name));
  return { road: level ? { level, id: fields.get(level) } : null, atS: Math.abs(atS) < LATEST_S ? atS : null };
}

export function addressOf({ level, id }, atS = null) {
  const road = `#${new URLSearchParams({ [level]: id })}`;
  if (atS === null) return road;
  return `${road}&at=${atS >= UNIX_FROM_S ? new Date(atS * 1000).toISOString().replace(".000", "") : atS}`;
}
