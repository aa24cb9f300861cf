// What the charts share: a sharp canvas, scales, axes and the tooltip.

import { INK } from "./colour.js";
import { byId, element } from "./dom.js";
import { clock } from "./format.js";

const TIME_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

/** Clears a canvas, and returns a pen that draws in CSS pixels. */
export function begin(canvas, margin) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  pen.lineJoin = "round";
  const box = { left: margin.left, top: margin.top, right: width - margin.right, bottom: height - margin.bottom };
  box.width = box.right - box.left;
  box.height = box.bottom - box.top;
  return { pen, box };
}

export function scale(from, to, fromPixel, toPixel) {
  const slope = (toPixel - fromPixel) / (to - from || 1);
  const toPixels = (value) => fromPixel + (value - from) * slope;
  toPixels.invert = (pixel) => from + (pixel - fromPixel) / slope;
  return toPixels;
}

/** Round values from 0 to `top`, about `wanted` of them at most. */
export function roundSteps(top, wanted) {
  const rough = top / Math.max(1, wanted);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  return Array.from({ length: Math.floor(top / step + 1e-9) + 1 }, (_, index) => +(index * step).toPrecision(6));
}

export function label(pen, text, x, y, align = "center", colour = INK.muted) {
  Object.assign(pen, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

export function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

export function line(pen, points, colour, width = 1, dashes = []) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function timeAxis(pen, box, x) {
  const perSecond = x(1) - x(0);
  const stepS = TIME_STEPS_S.find((step) => step * perSecond >= 52) ?? 86400 * Math.ceil(52 / perSecond / 86400);
  for (let timeS = Math.ceil(x.invert(box.left) / stepS - 1e-6) * stepS; x(timeS) <= box.right; timeS += stepS) {
    line(pen, [[x(timeS), box.bottom], [x(timeS), box.bottom + 4]], INK.muted);
    label(pen, clock(timeS, false), x(timeS), box.bottom + 13);
  }
}

/** Dims and stripes a rectangle of road that nobody has seen lately. */
export function hatch(pen, left, top, width, height) {
  pen.save();
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
  pen.fillStyle = INK.hatch;
  pen.fill();
  for (let at = left - height; at < left + width; at += 9) {
    line(pen, [[at, top], [at + height, top + height]], INK.unseen);
  }
  pen.restore();
}

/**
 * Shows `describe(x, y)`, lines of text or null, beside the pointer.
 * Returns a function to call after redrawing, since the picture moves under a still pointer.
 */
export function onHover(canvas, describe) {
  const tooltip = byId("tooltip");
  let pointer = null;
  const show = () => {
    if (!pointer) return;
    const corner = canvas.getBoundingClientRect();
    const lines = describe(pointer.clientX - corner.left, pointer.clientY - corner.top);
    tooltip.hidden = !lines;
    if (!lines) return;
    tooltip.replaceChildren(...lines.map((text) => element("div", text)));
    tooltip.style.left = "0";
    const left = Math.min(pointer.clientX + 14, document.documentElement.clientWidth - tooltip.offsetWidth - 8);
    tooltip.style.left = `${Math.max(4, left)}px`;
    tooltip.style.top = `${Math.max(4, pointer.clientY - tooltip.offsetHeight - 12)}px`;
  };
  const hide = () => {
    if (pointer) tooltip.hidden = true;
    pointer = null;
  };
  for (const name of ["pointermove", "pointerdown"]) {
    canvas.addEventListener(name, (event) => {
      pointer = event;
      show();
    });
  }
  // A finger leaves as it lifts: its tooltip stays until the next touch or scroll.
  canvas.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hide());
  addEventListener("pointerdown", hide, true);
  addEventListener("scroll", hide, true);
  return show;
}
