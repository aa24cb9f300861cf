// The whole span of a road: its speeds above, and its travel time below. A click sets the time.

import { INK, paint } from "./colour.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { begin, label, line, onHover, roundSteps, scale, timeAxis, trace } from "./plot.js";
import { Poll } from "./poll.js";

const MARGIN = { left: 46, right: 14, top: 2, bottom: 22 };
const POLL_MS = 5000;
const STRIP_SHARE = 0.36;
const GAP_PX = 12;

export class Timeline {
  #canvas = byId("timeline");
  #poll = new Poll(POLL_MS, () => (this.#asked = this.#query) && `page/timeline?${this.#query}`, (view) => this.#receive(view));
  #query = null;
  #asked = null;
  #span = null;
  #shownS = null;
  #x = null;
  #refreshTooltip = onHover(this.#canvas, (x) => this.#describe(x));

  constructor(goTo) {
    this.#canvas.addEventListener("click", (event) => {
      const column = this.#columnAt(event.offsetX);
      if (column) goTo(column.time_s);
    });
    byId("worst").addEventListener("click", () => goTo(this.#worst.time_s));
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
  }

  /** The times of its first and last map, or null. */
  get range() {
    return this.#span && [this.#span.first_s, this.#span.last_s];
  }

  /** `day` is `[from, to]` in an archive, and otherwise null. */
  show(road, day, shownS, lastS) {
    const query = road && String(new URLSearchParams({ ...road, ...(day && { from_s: day[0], to_s: day[1] }) }));
    const [changed, behind] = [query !== this.#query, !day && !this.#span && lastS !== undefined];
    [this.#query, this.#shownS] = [query, shownS];
    if (changed) this.#span = null;
    if (changed || behind) this.#poll.now();
    this.#draw();
  }

  #receive({ timeline }) {
    if (this.#asked !== this.#query) return;
    this.#span = timeline;
    this.#draw();
  }

  get #worst() {
    const known = this.#span?.columns.filter((column) => column.travel_time_s !== null) ?? [];
    return known.length ? known.reduce((worst, one) => (one.travel_time_s > worst.travel_time_s ? one : worst)) : null;
  }

  #columnAt(pixelX) {
    if (!this.#x) return null;
    const away = (column) => Math.abs(this.#x(column.time_s) - pixelX);
    return this.#span.columns.reduce((best, column) => (away(column) < away(best) ? column : best));
  }

  #describe(pixelX) {
    const column = this.#columnAt(pixelX);
    if (!column) return null;
    const usual = column.usual_travel_time_s === null ? [] : [`Usual: ${format.duration(column.usual_travel_time_s)}`];
    const live = column.travel_time_s === null ? "No live travel time" : format.travelTime(column);
    return [live, ...usual, `${format.clock(column.time_s)} · click to show`];
  }

  #draw() {
    const [{ pen, box }, span, worst] = [begin(this.#canvas, MARGIN), this.#span, this.#worst];
    byId("worst").hidden = !worst;
    if (worst) setText(byId("worst"), `Longest: ${format.travelTime(worst)} at ${format.clock(worst.time_s, false)}`);
    setText(byId("timeline-title"), span?.queues_only ? "Whole day: queues and travel time" : "Whole span: speed and travel time");
    this.#x = null;
    if (!span || box.width <= 0) return;
    const x = (this.#x = scale(span.first_s, Math.max(span.last_s, span.first_s + span.step_s), box.left, box.right));
    const stripPx = Math.round(STRIP_SHARE * box.height);
    drawStrip(pen, { ...box, height: stripPx }, span, x);
    drawTravelTimes(pen, { ...box, top: box.top + stripPx + GAP_PX }, span, x);
    timeAxis(pen, box, x);
    if (this.#shownS !== null) {
      const at = Math.min(Math.max(x(this.#shownS), box.left), box.right);
      line(pen, [[at, box.top], [at, box.bottom]], INK.page, 4);
      line(pen, [[at, box.top], [at, box.bottom]], INK.text, 2);
    }
    this.#refreshTooltip();
  }
}

const intervalOf = (timeS, stepS) => Math.floor(timeS / stepS + 1e-6);

function drawStrip(pen, box, { columns, step_s: stepS, queues_only: queuesOnly }, x) {
  const first = intervalOf(columns[0].time_s, stepS);
  const [width, height] = [intervalOf(columns.at(-1).time_s, stepS) - first + 1, columns[0].strip_kmh.length];
  const image = new ImageData(width, height);
  for (const { time_s: timeS, strip_kmh: speeds } of columns) {
    const column = intervalOf(timeS, stepS) - first;
    speeds.forEach((kmh, part) => kmh === null || paint(image.data, (height - 1 - part) * width + column, kmh));
  }
  const source = Object.assign(document.createElement("canvas"), { width, height });
  source.getContext("2d").putImageData(image, 0, 0);
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  Object.assign(pen, { fillStyle: INK.page, imageSmoothingEnabled: false });
  pen.fill();
  pen.drawImage(source, x(first * stepS), box.top, x(width * stepS) - x(0), box.height);
  pen.restore();
  label(pen, queuesOnly ? "Queues" : "Road ↑", box.left - 4, box.top + box.height / 2, "right");
}

function drawTravelTimes(pen, box, { columns, step_s: stepS }, x) {
  const topS = 1.05 * Math.max(60, ...columns.flatMap((one) => [one.travel_time_s, one.usual_travel_time_s]));
  const y = scale(0, topS, box.bottom, box.top);
  for (const minutes of roundSteps(topS / 60, Math.max(2.5, (box.bottom - box.top) / 16))) {
    line(pen, [[box.left, y(60 * minutes)], [box.right, y(60 * minutes)]], INK.line);
    label(pen, minutes ? `${minutes} min` : "0", box.left - 4, y(60 * minutes), "right");
  }
  for (const [field, colour, dashes] of [["usual_travel_time_s", INK.muted, [4, 3]], ["travel_time_s", INK.accent, []]]) {
    for (const run of knownRuns(columns, field, stepS)) {
      const points = run.map((column) => [x(column.time_s), y(column[field])]);
      if (points.length === 1) points.push([points[0][0] + 2, points[0][1]]);
      if (!dashes.length) {
        trace(pen, [[points[0][0], box.bottom], ...points, [points.at(-1)[0], box.bottom]]);
        pen.fillStyle = INK.band;
        pen.fill();
      }
      line(pen, points, colour, 1.5, dashes);
    }
  }
}

/** The line is broken where there is no value or no map. */
function knownRuns(columns, field, stepS) {
  const runs = [];
  let last = -Infinity;
  for (const column of columns.filter((one) => one[field] !== null)) {
    const interval = intervalOf(column.time_s, stepS);
    if (interval > last + 1) runs.push([]);
    runs.at(-1).push(column);
    last = interval;
  }
  return runs;
}
