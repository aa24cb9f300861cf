// The live row along the road, with its band and the queues.

import { INK, TOP_KMH } from "./colour.js";
import * as format from "./format.js";
import { placeName, roadAxis } from "./places.js";
import { begin, label, line, onHover, roundSteps, scale, trace, hatch } from "./plot.js";

const MARGIN = { left: 46, right: 14, top: 20, bottom: 24 };

/** Speeds arrive rounded to 1 km/h. Smooths the steps away, and moves none by more than rounding did. */
function smoothed(speeds) {
  return speeds.map((kmh, cell) => {
    const near = speeds.slice(Math.max(0, cell - 2), cell + 3);
    return Math.min(kmh + 0.5, Math.max(kmh - 0.5, near.reduce((sum, one) => sum + one) / near.length));
  });
}

/** The stretches of consecutive cells that have an estimate. */
function knownRuns(points) {
  const runs = [[]];
  for (const point of points) {
    if (point.kmh === null) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}

export class Profile {
  #canvas;
  #drawn = null;
  #refreshTooltip;

  constructor(canvas) {
    this.#canvas = canvas;
    this.#refreshTooltip = onHover(canvas, (x) => this.#describe(x));
  }

  draw(scene) {
    const { pen, box } = begin(this.#canvas, MARGIN);
    this.#drawn = null;
    if (!scene || box.width <= 0) return;
    const points = scene.profile;
    const topKmh = Math.max(TOP_KMH, ...points.map((point) => point.kmh + 5));
    const x = scale(0, scene.length_m, box.left, box.right);
    const y = scale(0, topKmh, box.bottom, box.top);
    this.#drawn = { box, scene, points, x };

    for (const value of roundSteps(topKmh / format.units.kmh, Math.max(3, box.height / 22))) {
      const at = y(value * format.units.kmh);
      line(pen, [[box.left, at], [box.right, at]], INK.line);
      label(pen, String(value), box.left - 8, at, "right");
    }
    const axis = roadAxis(scene, box.width / 60);
    for (const [positionM, text] of axis.marks) {
      label(pen, axis.unit && !positionM ? `0 ${axis.unit}` : text, x(positionM), box.bottom + 13);
    }
    label(pen, format.units.speed, box.left - 8, box.top - 12, "right");
    label(pen, axis.unit ? "Direction of travel →" : `${axis.name}, in the direction of travel →`, box.right, box.top - 12, "right");

    for (const queue of scene.queues ?? []) {
      const [back, front] = [x(queue.back_m), x(queue.front_m)];
      pen.fillStyle = INK.queue;
      pen.fillRect(back, box.top, front - back, box.height);
      const colour = queue.unknown ? INK.caution : INK.queueEdge;
      if (!queue.open_back) line(pen, [[back, box.top], [back, box.bottom]], colour, 1.5);
    }
    const runs = knownRuns(points);
    for (const run of runs) {
      const edge = (side) =>
        smoothed(run.map(({ kmh, bandKmh }) => kmh + side * bandKmh)).map((kmh, index) => [
          x(run[index].positionM),
          y(Math.min(topKmh, Math.max(0, kmh))),
        ]);
      trace(pen, [...edge(1), ...edge(-1).reverse()]);
      pen.fillStyle = INK.band;
      pen.fill();
      line(pen, edge(0), INK.text, 2);
    }
    for (const queue of scene.laneQueues) {
      for (const [kmh, colour] of [[queue.speed_kmh, INK.queueEdge], [queue.passing_kmh, INK.accent]]) {
        if (kmh === null) continue;
        const at = y(Math.min(kmh, topKmh));
        line(pen, [[x(queue.back_m), at], [x(queue.front_m), at]], colour, 2, [4, 4]);
      }
    }
    for (const [fromM, toM] of runs.length ? scene.unseen : []) {
      hatch(pen, x(fromM), box.top, x(toM) - x(fromM), box.height);
    }
    if (!runs.length) label(pen, "No estimate", box.left + box.width / 2, box.top + box.height / 2);
    this.#refreshTooltip();
  }

  #describe(pixelX) {
    if (!this.#drawn) return null;
    const { box, scene, points, x } = this.#drawn;
    const cell = scene.cellAt(x.invert(pixelX));
    const point = points[cell];
    if (pixelX < box.left || pixelX > box.right) return null;
    const place = placeName(scene, point.positionM);
    if (point.kmh === null) return ["No estimate", place];
    const band = `± ${format.speed(point.bandKmh)} (90%)`;
    const lanes = format.laneQueue(scene.laneQueueAt(point.positionM));
    return [format.speed(point.kmh), band, place, ...lanes, ...format.lastSeen(scene.age(cell))];
  }
}
