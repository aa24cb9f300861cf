// Joins the overview, the chosen road and the page's header.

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
const detail = new Detail();
let problem = null;
// Until a road is asked for, the page shows the worst segment only if there is no corridor.
let settled = false;

const poll = new Poll(OVERVIEW_POLL_MS, () => "page/overview", (view) => {
  setText(byId("source"), view.source);
  problem = view.problem;
  detail.playback.recording = view.recording;
  overview.receive(view);
  if (!settled) openOn(view);
});

function openOn({ corridors, segments }) {
  const worst = corridors.find((entry) => entry.state !== "no_map");
  settled = Boolean(worst);
  if (worst) choose({ level: "corridor", id: worst.corridor });
  else if (!detail.road && segments.length) choose({ level: "segment", id: segments[0].segment });
}

function choose(road) {
  overview.choose(road);
  detail.choose(road);
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const level = ["corridor", "segment"].find((name) => address.has(name));
  if (!level) return;
  settled = true;
  choose({ level, id: address.get(level) });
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
// A browser slows the timers of a hidden tab.
document.addEventListener("visibilitychange", () => [poll, detail.poll].forEach((one) => one.now()));

setInterval(() => {
  const trouble = poll.failing ? "Connection to the dashboard's server lost. Reconnecting…" : problem;
  byId("trouble").hidden = !trouble;
  setText(byId("trouble"), trouble ?? "");
  if (poll.failing) overview.draw();
  detail.tick();
}, CLOCK_MS);

followAddress();
poll.now();
