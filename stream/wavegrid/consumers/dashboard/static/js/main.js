// Joins the overview, the chosen road, the page's header and its address.

import { addressOf, readAddress } from "./address.js";
import { Detail } from "./detail.js";
import { byId, choice, preference, setText } from "./dom.js";
import { useUnits } from "./format.js";
import { Overview } from "./overview.js";
import { Poll } from "./poll.js";

const OVERVIEW_POLL_MS = 1500;
const CLOCK_MS = 500;

const units = preference.get("units", ["metric", "imperial"], "metric");
useUnits(units);
const overview = new Overview();
const detail = new Detail({ timeChosen, entryReceived });
let source = null;
// Until a road is asked for, the page shows the worst segment only if there is no corridor.
let settled = false;
let addressOutdated = false;

const poll = new Poll(OVERVIEW_POLL_MS, overviewAddress, (view) => {
  source = view;
  setText(byId("source"), view.source);
  byId("loading").hidden = view.loading === null;
  setText(byId("loading"), `Loading the recording… ${view.loading ? `${Math.floor(100 * view.loading)}%` : ""}`);
  detail.playback.useSource(view);
  overview.receive(view);
  if (!settled) openOn(view);
});

function overviewAddress() {
  const { atS } = detail.playback;
  return atS === null ? "page/overview" : `page/overview?at_s=${atS}`;
}

function timeChosen() {
  [addressOutdated, settled] = [true, settled || Boolean(detail.road)];
  if (!detail.playback.playing) poll.now();
}

/** The chosen road has a new map. The other roads' maps come at the same time. */
function entryReceived(view) {
  if (overview.receiveChosen(view) && view.at_s === null) poll.now();
}

function openOn({ incidents, corridors, segments, loading }) {
  const worst = corridors.find((entry) => entry.state !== "no_map");
  settled = Boolean(incidents.length || worst) && loading === null;
  if (incidents.length) choose({ level: incidents[0].level, id: incidents[0].road });
  else if (worst) choose({ level: "corridor", id: worst.corridor });
  else if (!detail.road && segments.length) choose({ level: "segment", id: segments[0].segment });
}

function choose(road) {
  overview.choose(road);
  detail.choose(road);
}

function followAddress() {
  const { road, atS } = readAddress();
  if (atS !== detail.playback.atS) detail.playback.goTo(atS);
  [addressOutdated, settled] = [false, Boolean(road)];
  choose(road);
  if (!road && source) openOn(source);
}

/** Not at every change, because browsers limit how often the address may be replaced. */
function updateAddress() {
  if (addressOutdated && detail.road) history.replaceState(null, "", addressOf(detail.road, detail.playback.atS));
  addressOutdated = false;
}

/** A link to another road keeps the time, however it is opened. */
function keepTime(event) {
  const link = event.target.closest?.('a[href^="#"]');
  const road = link && readAddress(link.hash).road;
  if (!road) return;
  updateAddress();
  link.setAttribute("href", addressOf(road, detail.playback.atS));
}

/** On a narrow screen the list and the road take turns. */
function showList(shown) {
  document.body.classList.toggle("listing", shown);
  byId("show-list").setAttribute("aria-expanded", shown);
  scrollTo(0, 0);
}

choice(byId("units"), units, (name) => {
  preference.set("units", name);
  useUnits(name);
  overview.draw();
  detail.draw();
});
byId("show-list").addEventListener("click", () => showList(!document.body.classList.contains("listing")));
byId("roads").addEventListener("click", () => showList(false));
addEventListener("hashchange", followAddress);
for (const name of ["click", "auxclick", "contextmenu"]) addEventListener(name, keepTime, true);
for (const name of ["click", "change"]) addEventListener(name, updateAddress);
// A browser slows the timers of a hidden tab.
document.addEventListener("visibilitychange", () => [poll, detail.poll].forEach((one) => one.now()));

setInterval(() => {
  const trouble = poll.failing ? "Connection to the dashboard's server lost. Reconnecting…" : source?.problem;
  byId("trouble").hidden = !trouble;
  setText(byId("trouble"), trouble ?? "");
  if (poll.failing) overview.draw();
  detail.tick();
  updateAddress();
}, CLOCK_MS);

followAddress();
poll.now();
