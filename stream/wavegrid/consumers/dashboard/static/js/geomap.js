// The live row on the road's centre line. It needs no tiles: without them the ground is plain.

import { INK, colourOf } from "./colour.js";
import { byId, element, setText } from "./dom.js";
import * as format from "./format.js";
import { placeName } from "./places.js";

// Leaflet writes these as HTML, to test the browser. Any other markup stays refused.
const LEAFLET_MARKUP = ["<svg/>", '<v:shape adj="1"/>'];
const RETRY_MS = 3000;
const PADDING_PX = [44, 36];

let leaflet = null;

function loadLeaflet() {
  if (!leaflet) {
    window.trustedTypes?.createPolicy("default", {
      createHTML: (text) => (LEAFLET_MARKUP.includes(text) || !/[<&]/.test(text) ? text : null),
    });
    leaflet = import("../vendor/leaflet-1.9.4/leaflet.js").then(() => window.L);
  }
  return leaflet;
}

export class GeoMap {
  #map = null;
  #layers = null;
  #tails = null;
  #scale = null;
  #cells = [];
  #bounds = null;
  #moved = false;
  #wanted = null;
  #laid = null;
  #shown = null;

  /** With no scene the map is hidden. Unless `current`, the road has no colours. */
  draw(road, scene, current) {
    byId("geography").hidden = !scene;
    this.#shown = scene && { scene, current };
    if (!scene) return;
    const key = JSON.stringify([road, scene.cells, scene.cell_m, scene.parts]);
    if (key !== this.#wanted) this.#lay((this.#wanted = key), road);
    this.#paint();
  }

  async #lay(key, road) {
    this.#laid = null;
    this.#layers?.clearLayers();
    let L, shape;
    try {
      [L, shape] = await Promise.all([loadLeaflet(), fetch(`page/shape?${new URLSearchParams({ ...road, at_s: this.#shown.scene.time_s })}`).then((answer) => answer.json())]);
    } catch {
      // The server is unreachable. The next scene retries.
      return setTimeout(() => key === this.#wanted && (this.#wanted = null), RETRY_MS);
    }
    if (key !== this.#wanted) return;
    if (!this.#map) this.#open(L, shape.tiles);
    this.#layers.clearLayers();
    const origin = shape.cells.flat(2)[0]?.[0];
    // A road that crosses the 180th meridian goes on beyond it.
    const point = ([longitude, latitude]) => [latitude, longitude - 360 * Math.round((longitude - origin) / 360)];
    this.#cells = shape.cells.map((pieces, cell) => {
      if (!pieces.length) return null;
      const line = L.polyline(pieces.map((piece) => piece.map(point)), { opacity: 1, smoothFactor: 0 });
      return line.bindTooltip(() => element("div", this.#describe(cell)), { sticky: true }).addTo(this.#layers);
    });
    const points = shape.cells.flat(2).map(point);
    if (!points.length) return;
    for (const [text, inwards] of [["Start", points], ["End", points.toReversed()]]) {
      const [at, within] = [inwards[0], inwards[Math.ceil(points.length / 10)]];
      const direction = within[0] > at[0] ? "bottom" : "top"; // Clear of the road
      const options = { content: element("span", text), permanent: true, className: "end", direction };
      L.tooltip(at, options).addTo(this.#layers);
    }
    this.#tails = L.layerGroup().addTo(this.#layers);
    [this.#bounds, this.#moved, this.#laid] = [L.latLngBounds(points), false, key];
    this.#fit();
    this.#paint();
  }

  #open(L, tiles) {
    this.#map = L.map(byId("map"), {
      renderer: L.canvas({ tolerance: 5 }),
      attributionControl: false,
      zoomControl: false,
      fadeAnimation: false,
      zoomSnap: 0.25,
      maxZoom: 18,
      // One finger scrolls the page, and two move the map.
      dragging: !L.Browser.mobile,
    });
    L.control.zoom({ zoomInText: "+", zoomOutText: "−" }).addTo(this.#map);
    this.#layers = L.layerGroup().addTo(this.#map);
    if (tiles) L.tileLayer(tiles.url, { referrerPolicy: "origin" }).addTo(this.#map);
    byId("credit").hidden = !tiles?.credit;
    setText(byId("credit"), tiles?.credit ?? "");
    for (const name of ["pointerdown", "wheel", "keydown"]) {
      byId("map").addEventListener(name, () => (this.#moved = true), { capture: true, passive: true });
    }
    new ResizeObserver(() => this.#fit()).observe(byId("map"));
  }

  /** Shows the whole road, until someone has moved the map. */
  #fit() {
    this.#map.invalidateSize();
    if (this.#bounds && !this.#moved && byId("map").clientWidth) {
      this.#map.fitBounds(this.#bounds, { padding: PADDING_PX, animate: false });
    }
  }

  #speed(cell) {
    return this.#shown?.current ? this.#shown.scene.seenSpeed(cell) : null;
  }

  #describe(cell) {
    if (!this.#shown) return "";
    const [{ scene }, kmh] = [this.#shown, this.#speed(cell)];
    return `${kmh === null ? "Unknown" : format.speed(kmh)} · ${placeName(scene, (cell + 0.5) * scene.cell_m)}`;
  }

  #paint() {
    if (!this.#shown || this.#laid !== this.#wanted) return;
    const [{ scene, current }, L] = [this.#shown, window.L];
    this.#cells.forEach((line, cell) => {
      const kmh = this.#speed(cell);
      line?.setStyle(kmh === null ? { color: INK.faded, weight: 3 } : { color: colourOf(kmh), weight: 8 });
    });
    this.#tails.clearLayers();
    for (const queue of (current && scene.queues) || []) {
      const at = this.#cells[scene.cellAt(queue.back_m)]?.getLatLngs()[0][0];
      if (!at || queue.open_back || queue.unknown) continue;
      const style = { radius: 5, color: INK.page, weight: 2, fillColor: "#fff", fillOpacity: 1, interactive: false };
      L.circleMarker(at, style).addTo(this.#tails);
    }
    for (const incident of scene.incidents.filter((one) => one.active)) {
      const at = this.#cells[scene.cellAt(incident.position_m)]?.getLatLngs()[0][0];
      if (!at) continue;
      const colour = incident.needs_operator ? INK.incident : INK.muted;
      L.circleMarker(at, { radius: 10, color: colour, weight: 4, fill: false, interactive: false }).addTo(this.#tails);
      if (!incident.needs_operator) continue;
      const content = element("span", format.incidentName(incident));
      L.tooltip(at, { content, permanent: true, className: "incident", direction: "top", offset: [0, -6] }).addTo(this.#tails);
    }
    const metric = format.units.long === "km";
    if (this.#scale?.options.metric !== metric) {
      this.#scale?.remove();
      this.#scale = L.control.scale({ metric, imperial: !metric }).addTo(this.#map);
    }
  }
}
