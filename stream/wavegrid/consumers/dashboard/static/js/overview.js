// The lists of corridors and segments, worst first. Rows are kept and moved, so that 500 stay cheap.

import { addressOf } from "./address.js";
import { paint } from "./colour.js";
import { byId, choice, element, setText } from "./dom.js";
import * as format from "./format.js";
import { showUrgent } from "./lists.js";
import { aged } from "./poll.js";

const hasSpeeds = (entry) => entry.state === "live" || entry.state === "partial";
const FILTERS = {
  all: () => true,
  queued: (entry) => hasSpeeds(entry) && entry.queues > 0,
  unseen: (entry) => entry.state !== "live",
};

export class Overview {
  #corridors = new List("corridor");
  #segments = new List("segment");
  #view = { incidents: [], corridors: [], segments: [], skipped: 0, at_s: null };
  #chosenView = null;
  #filter = "all";
  #chosen = null;

  constructor() {
    choice(byId("filters"), this.#filter, (filter) => {
      this.#filter = filter;
      this.draw();
    });
    byId("search").addEventListener("input", () => this.draw());
  }

  receive(view) {
    this.#view = view;
    this.draw();
  }

  /** The chosen road's line comes with its figures, so that the two agree. True if its map is new. */
  receiveChosen(view) {
    const before = this.#chosenView?.entry;
    this.#chosenView = view;
    const changed = ["time_s", "state", "incident", "anomalies"].some((name) => before?.[name] !== view.entry?.[name]);
    if (changed) this.draw();
    return changed;
  }

  choose(road) {
    this.#chosen = road;
    this.draw();
  }

  draw() {
    const { skipped, recording, at_s: atS } = this.#view;
    const [corridors, segments] = [this.#entries("corridor"), this.#entries("segment")];
    byId("list-time").hidden = atS === null && !recording;
    setText(byId("list-time"), atS === null ? "At the end of the recording" : `At ${format.clock(atS)} ${format.day(atS)}`.trim());
    showUrgent(this.#view.incidents);
    for (const button of byId("filters").children) {
      const number = segments.filter(FILTERS[button.value]).length;
      setText(button.firstChild, String(number));
      button.classList.toggle("any", number > 0);
    }
    for (const heading of byId("roads").querySelectorAll("h2")) heading.hidden = !corridors.length;

    const search = byId("search").value.trim().toLowerCase();
    const wanted = (entry, id) => FILTERS[this.#filter](entry) && id.toLowerCase().includes(search);
    this.#corridors.show(corridors, wanted, this.#chosen);
    const shown = this.#segments.show(segments, wanted, this.#chosen);
    const unread = skipped ? ` · ${format.count(skipped, "record")} unreadable` : "";
    setText(byId("overview-note"), `${shown} of ${format.count(segments.length, "segment")} shown, worst first${unread}`);
  }

  #entries(level) {
    const own = this.#chosenView;
    const usable = own?.entry && own.level === level && own.id === this.#chosen?.id && own.at_s === this.#view.at_s;
    return this.#view[`${level}s`].map((listed) => {
      const [entry, { receivedMs }] = usable && listed[level] === own.id ? [own.entry, own] : [listed, this.#view];
      return { ...entry, ...aged(entry, receivedMs) };
    });
  }
}

class List {
  #level;
  #list;
  #rows = new Map();

  constructor(level) {
    this.#level = level;
    this.#list = byId(`${level}s`);
  }

  /** Returns how many are shown. */
  show(entries, wanted, chosen) {
    const listed = new Set(entries.map((entry) => entry[this.#level]));
    for (const [id, row] of this.#rows) {
      if (!listed.has(id)) {
        row.item.remove();
        this.#rows.delete(id);
      }
    }
    // Nothing moves from under a pointer or the keyboard that is about to choose it.
    const held = (matchMedia("(hover: hover)").matches && this.#list.matches(":hover")) || this.#list.querySelector(":focus-visible");
    let [next, shown] = [this.#list.firstChild, 0];
    for (const entry of entries) {
      const id = entry[this.#level];
      if (!this.#rows.has(id)) this.#rows.set(id, new Row(this.#level, id));
      const row = this.#rows.get(id);
      if (row.item === next) next = next.nextSibling;
      else if (!held) this.#list.insertBefore(row.item, next);
      else if (!row.item.isConnected) this.#list.append(row.item);
      row.item.hidden = !wanted(entry, id);
      row.show(entry, chosen?.level === this.#level && chosen.id === id);
      shown += !row.item.hidden;
    }
    return shown;
  }
}

class Row {
  item = element("li");
  #link = element("a");
  #badge = element("span", "", "badge");
  #strip = element("canvas");
  #left = element("small");
  #speeds = element("span");
  #anomalies = element("span", "", "anomalies");
  #right = element("small");
  #painted = null;

  constructor(level, id) {
    this.#link.href = addressOf({ level, id });
    this.#link.title = id;
    this.#link.append(element("b", id), this.#badge, this.#strip, this.#left, this.#right);
    this.#left.append(this.#speeds, this.#anomalies);
    this.item.append(this.#link);
  }

  show(entry, chosen) {
    const [live, queued] = [hasSpeeds(entry), FILTERS.queued(entry)];
    this.#link.setAttribute("aria-current", chosen);
    const incident = entry.state !== "expired" && format.INCIDENT_KINDS[entry.incident];
    this.#badge.dataset.state = incident ? "incident" : queued ? "queued" : entry.state;
    this.#badge.hidden = entry.state === "live" && !queued && !incident;
    const kind = entry.only_some_lanes ? "Lane queue" : "Queue";
    setText(this.#badge, incident || (queued ? `${kind} ${format.distance(entry.queued_m)}` : format.STATE_NAMES[entry.state]));
    const unknown = entry.state === "expired" ? `Last map ${format.duration(entry.ageS)} ago` : "Speeds unknown";
    const unseen = entry.unseen_m ? ` · ${format.distance(entry.unseen_m)} unseen` : "";
    const lowest = format.standing(entry.lowest_kmh) ? "Standing" : `Lowest ${format.speed(entry.lowest_kmh)}`;
    const speeds = live && entry.lowest_kmh !== null ? lowest + unseen : unknown;
    setText(this.#speeds, entry.replay ? `Replay · ${speeds}` : speeds);
    setText(this.#anomalies, entry.anomalies ? `◆ ${entry.anomalies}` : "");
    this.#anomalies.title = `Anomalies in the last 10 minutes: ${entry.anomalies}`;
    const hasUsual = entry.state !== "expired" && entry.usual_travel_time_s !== null;
    const usual = hasUsual ? `Usually ${format.duration(entry.usual_travel_time_s)}` : "";
    setText(this.#right, live && entry.travel_time_s !== null ? format.travelTime(entry) : usual);
    this.#paint(live ? entry.strip_kmh : []);
  }

  #paint(speeds) {
    if (String(speeds) === this.#painted) return;
    this.#painted = String(speeds);
    const image = new ImageData(speeds.length || 1, 1);
    speeds.forEach((kmh, index) => kmh === null || paint(image.data, index, kmh));
    Object.assign(this.#strip, { width: image.width, height: 1 });
    this.#strip.getContext("2d").putImageData(image, 0, 0);
  }
}
