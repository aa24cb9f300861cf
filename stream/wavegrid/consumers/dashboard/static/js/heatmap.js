// Time runs to the right and traffic drives upwards, so a jam's wave slopes down.

import { INK, paint } from "./colour.js";
import * as format from "./format.js";
import { partAt, placeName, roadAxis } from "./places.js";
import { begin, label, line, onHover, scale, timeAxis, trace, hatch } from "./plot.js";
import { Z_90 } from "./scene.js";

const MARGIN = { left: 46, right: 14, top: 20, bottom: 24 };
const FORECAST_S = 60;
const MARKER_PX = 6;
// A back that moves further in one tick has been found anew, and its line is broken there.
const LONGEST_STEP_M = 150;
const DASHES = { all: [], some: [4, 4] }; // By a queue's lanes

export class HeatMap {
  #canvas;
  #drawn = null;
  #refreshTooltip;

  constructor(canvas, goTo) {
    this.#canvas = canvas;
    this.#refreshTooltip = onHover(canvas, (x, y) => this.#describe(x, y));
    canvas.addEventListener("click", (event) => {
      // A touch shows the values instead.
      if (!this.#drawn || event.pointerType === "touch") return;
      const { scene, x } = this.#drawn;
      const timeS = scene.tick_s * Math.ceil(x.invert(event.offsetX) / scene.tick_s);
      if (timeS < scene.time_s) goTo(Math.max(timeS, scene.first_s));
    });
  }

  /** A corridor's message has no forecast, so its picture ends at the present. */
  draw(scene, isNow, hasForecast) {
    const { pen, box } = begin(this.#canvas, MARGIN);
    this.#drawn = null;
    if (!scene || box.width <= 0) return;
    const endS = Math.max(scene.end_s, scene.time_s + (hasForecast ? FORECAST_S : (scene.time_s - scene.start_s) / 70));
    const x = scale(scene.start_s, endS, box.left, box.right);
    const y = scale(0, scene.length_m, box.bottom, box.top);
    const view = (this.#drawn = { pen, box, scene, x, y });

    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    drawSpeeds(view);
    drawUnseen(view);
    drawBoundaries(view);
    drawQueues(view);
    pen.restore();
    drawAxes(view);
    drawPresent(view, isNow);
    for (const anomaly of scene.anomalies) drawMarker(pen, x(anomaly.time_s), y(anomaly.position_m));
    for (const incident of scene.incidents.toReversed()) drawIncident(view, incident);
    this.#refreshTooltip();
  }

  #describe(pixelX, pixelY) {
    if (!this.#drawn) return null;
    const { box, scene, x, y } = this.#drawn;
    const incident = scene.incidents.find((one) => {
      const [left, at] = incidentPoint(this.#drawn, one);
      return Math.hypot(left - pixelX, at - pixelY) <= MARKER_PX + 6;
    });
    if (incident) {
      return [`${format.incidentName(incident)} at ${placeName(scene, incident.position_m)}`, format.incidentNotes(incident).join(" · ")];
    }
    const anomaly = scene.anomalies.find(
      (one) => Math.hypot(x(one.time_s) - pixelX, y(one.position_m) - pixelY) <= MARKER_PX + 4,
    );
    if (anomaly) {
      return [
        format.anomalyName(anomaly),
        `Reported ${format.speed(anomaly.observed_kmh)}, expected ${format.speed(anomaly.expected_kmh)}`,
        `${format.clock(anomaly.time_s)} · ${placeName(scene, anomaly.position_m)} · ${format.vehicles(anomaly)}`,
      ];
    }
    if (pixelX < box.left || pixelX > box.right || pixelY < box.top || pixelY > box.bottom) return null;
    const [timeS, positionM] = [x.invert(pixelX), y.invert(pixelY)];
    const [row, cell] = [Math.floor((timeS - scene.start_s) / scene.tick_s), scene.cellAt(positionM)];
    const kmh = scene.speed(row, cell);
    const segment = scene.parts.length > 1 ? ` · ${partAt(scene, positionM).segment}` : "";
    const place = `${format.clock(timeS)} · ${placeName(scene, positionM)}${segment}`;
    if (kmh === null) return ["No estimate", place];
    const band = format.speed(Z_90 * scene.sigma(row, cell));
    const seen = row >= scene.live_row ? format.lastSeen(scene.age(cell)) : [];
    const lanes = row >= scene.live_row ? format.laneQueue(scene.laneQueueAt(positionM)) : [];
    return [format.speed(kmh), `± ${band} (90%)${row > scene.live_row ? " · forecast" : ""}`, place, ...lanes, ...seen];
  }
}

function drawSpeeds({ pen, box, scene, x, y }) {
  pen.fillStyle = INK.page;
  pen.fillRect(box.left, box.top, box.width, box.height);
  for (let left = box.left - box.height; left < box.right; left += 10) {
    line(pen, [[left, box.bottom], [left + box.height, box.top]], INK.line);
  }
  const image = new ImageData(scene.rowCount, scene.cells);
  for (let row = 0; row < scene.rowCount; row++) {
    for (let cell = 0; cell < scene.cells; cell++) {
      const kmh = scene.speed(row, cell);
      if (kmh === null) continue;
      paint(image.data, (scene.cells - 1 - cell) * scene.rowCount + row, kmh, scene.sigma(row, cell));
    }
  }
  const source = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  source.getContext("2d").putImageData(image, 0, 0);
  const top = y(scene.cells * scene.cell_m);
  pen.drawImage(source, box.left, top, x(scene.end_s) - box.left, box.bottom - top);
}

function drawUnseen({ pen, box, scene, x, y }) {
  const left = x(scene.time_s - scene.tick_s);
  for (const [fromM, toM] of scene.unseen) hatch(pen, left, y(toM), box.right - left, y(fromM) - y(toM));
}

function drawBoundaries({ pen, box, scene, y }) {
  for (const { start_m: startM } of scene.parts.slice(1)) {
    line(pen, [[box.left, y(startM)], [box.right, y(startM)]], "#0d121888", 1, [2, 4]);
  }
}

function drawQueues({ pen, scene, x, y }) {
  const [paths, open] = [[], new Map()];
  for (const { time_s: timeS, backs } of scene.trail) {
    for (const [id, backM, lanes] of backs) {
      const last = open.get(id)?.at(-1);
      if (!last || timeS - last[0] > 1.5 * scene.tick_s || Math.abs(backM - last[1]) > LONGEST_STEP_M) {
        open.set(id, []);
        paths.push(open.get(id));
      } else if (lanes !== last[2]) {
        open.set(id, [last]);
        paths.push(open.get(id));
      }
      open.get(id).push([timeS, backM, lanes]);
    }
  }
  for (const path of paths.filter((points) => points.length > 2)) {
    const points = path.map(([timeS, backM]) => [x(timeS), y(backM)]);
    line(pen, points, "#0d121899", 3.5);
    line(pen, points, "#fff", 1.5, DASHES[path.at(-1)[2]]);
  }
}

function drawPresent({ pen, box, scene, x, y }, isNow) {
  const now = x(scene.time_s);
  pen.fillStyle = "#0d121833";
  pen.fillRect(now, box.top, box.right - now, box.height);
  line(pen, [[now, box.top - 14], [now, box.bottom]], INK.page, 3);
  line(pen, [[now, box.top - 14], [now, box.bottom]], INK.text, 1.5, [5, 3]);
  label(pen, isNow ? "Now" : format.clock(scene.time_s), now - 6, box.top - 9, "right", INK.text);
  if (scene.end_s > scene.time_s) {
    const name = box.right + MARGIN.right - now > 54 ? "Forecast" : "Fcst";
    label(pen, name, now + 6, box.top - 9, "left");
  }
  for (const queue of scene.queues ?? []) {
    const [back, front] = [y(queue.back_m), y(queue.front_m)];
    const bracket = [[now + 6, back], [now, back], [now, front], [now + 6, front]];
    line(pen, bracket, INK.page, 6);
    line(pen, bracket, queue.unknown ? INK.caution : "#fff", 3, DASHES[queue.lanes]);
  }
}

function drawAxes({ pen, box, scene, x, y }) {
  const axis = roadAxis(scene, box.height / 42);
  for (const [positionM, text] of axis.marks) {
    const at = y(positionM);
    line(pen, [[box.left - 4, at], [box.left, at]], INK.muted);
    label(pen, text, box.left - 8, at, "right");
  }
  label(pen, `${axis.name} ↑`, box.left, box.top - 9, "left");
  timeAxis(pen, box, x);
}

/** A line at its place for as long as it lasted, with a triangle at its start. */
function drawIncident({ pen, box, scene, x, y }, incident) {
  const [left, at] = incidentPoint({ box, x, y }, incident);
  const right = x(incident.active ? scene.time_s : incident.time_s);
  const colour = incident.needs_operator ? INK.incident : INK.muted;
  line(pen, [[left, at], [right, at]], INK.page, 5);
  line(pen, [[left, at], [right, at]], colour, 2.5, incident.overdue ? [5, 4] : []);
  trace(pen, [[left - 9, at + 7], [left, at - 10], [left + 9, at + 7]]);
  pen.closePath();
  Object.assign(pen, { fillStyle: colour, strokeStyle: INK.page, lineWidth: 2 });
  pen.fill();
  pen.stroke();
  label(pen, "!", left, at + 1.5, "center", INK.page);
}

const incidentPoint = ({ box, x, y }, incident) => [Math.max(x(incident.started_s), box.left + 10), y(incident.position_m)];

function drawMarker(pen, x, y) {
  trace(pen, [[x - MARKER_PX, y], [x, y - MARKER_PX], [x + MARKER_PX, y], [x, y + MARKER_PX]]);
  pen.closePath();
  Object.assign(pen, { fillStyle: "#fff", strokeStyle: INK.page, lineWidth: 2 });
  pen.fill();
  pen.stroke();
}
