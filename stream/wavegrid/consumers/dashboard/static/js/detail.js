// The chosen corridor or segment: fetches its scene, and hands it to the parts that draw it.

import { GRADIENT, TOP_KMH } from "./colour.js";
import { showFreshness } from "./freshness.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { GeoMap } from "./geomap.js";
import { HeatMap } from "./heatmap.js";
import { showAnomalies, showParts, showQueues } from "./lists.js";
import { Poll, aged } from "./poll.js";
import { Profile } from "./profile.js";
import { Scene } from "./scene.js";
import { showTiles } from "./tiles.js";
import { Playback } from "./playback.js";

const POLL_MS = 500;

export class Detail {
  /** `{level, id}`, where the level is "corridor" or "segment". */
  road = null;
  playback = new Playback(() => this.poll.now());
  poll = new Poll(POLL_MS, () => this.#address(), (view) => this.#receive(view));
  #heatMap = new HeatMap(byId("heat"));
  #profile = new Profile(byId("profile"));
  #geoMap = new GeoMap();
  #view = null;
  #scene = null;
  #asked = null;
  #answered = null;
  #drawnAs = null;

  constructor() {
    byId("ramp").style.background = GRADIENT;
    const resized = new ResizeObserver(() => this.draw());
    for (const id of ["heat", "profile"]) resized.observe(byId(id));
  }

  choose(road) {
    if (this.#is(road)) return;
    this.road = road;
    this.#view = this.#scene = this.#answered = null;
    this.playback.reset();
    setText(byId("name"), road.id);
    document.title = `${road.id} · wavegrid`;
    this.draw();
    this.poll.now();
  }

  /** Call often: the age grows, and the map may expire, without a response from the server. */
  tick() {
    const freshness = this.#freshness();
    const { state, mode } = freshness;
    showFreshness(freshness, this.#scene);
    if (this.road && !this.#view) byId("warning").hidden = true;
    this.playback.show(this.#scene);
    if (this.#drawnAs !== `${state} ${mode}`) this.draw();
  }

  draw() {
    const [scene, { state, mode }] = [this.#scene, this.#freshness()];
    this.#drawnAs = `${state} ${mode}`;
    this.tick();
    const current = state === "expired" ? null : scene;
    setText(byId("extent"), scene ? format.distance(scene.length_m) : "");
    setText(byId("ramp-end"), format.speed(TOP_KMH));
    const [isCorridor, onMap] = [this.road?.level === "corridor", scene && this.#view.has_centre_line];
    const query = new URLSearchParams(this.road ? { [this.road.level]: this.road.id } : {});
    Object.assign(byId("json"), { href: `api/${isCorridor ? "corridor" : "map"}?${query}`, hidden: !scene });
    Object.assign(byId("geojson"), { href: `api/map.geojson?${query}`, hidden: !onMap || isCorridor });
    showParts(isCorridor ? scene : null);
    showTiles(current, isCorridor);
    showQueues(current);
    this.#geoMap.draw(this.road, onMap ? scene : null, state === "live" || state === "partial");
    showAnomalies(scene);
    this.#heatMap.draw(scene, !mode && state !== "expired", !isCorridor);
    this.#profile.draw(scene);
  }

  #is({ level, id }) {
    return level === this.road?.level && id === this.road.id;
  }

  /** `state` is that of the picture, and `feedState` that of the road now. They differ only in the past. */
  #freshness() {
    const { state, ageS } = this.#view ? aged(this.#view, this.#view.receivedMs) : { state: "no_map", ageS: null };
    const { atS, playing, recording } = this.playback;
    if (!this.#scene || (atS === null && !recording)) return { state, feedState: state, ageS, mode: null };
    const mode = recording ? "Recording" : playing ? "Playing back" : "Paused";
    const { status, time_s: timeS, last_s: lastS } = this.#scene;
    if (recording) return { state: status, feedState: status, ageS, mode };
    return { state: state === "expired" && timeS >= lastS ? state : status, feedState: state, ageS, mode };
  }

  #address() {
    if (!this.road) return null;
    const query = new URLSearchParams({ ...this.road, span_s: this.playback.spanS });
    if (this.playback.atS !== null) query.set("at_s", this.playback.atS);
    this.#asked = String(query);
    if (this.#asked === this.#answered) query.set("known", this.#view.revision);
    return `page/road?${query}`;
  }

  #receive(view) {
    if (!this.#is(view)) return;
    const frozen = this.#scene && this.#asked === this.#answered && this.playback.atS !== null;
    [this.#view, this.#answered] = [view, this.#asked];
    if (view.state === "no_map") {
      this.#scene = null;
    } else if (view.scene && frozen) {
      // A paused picture stays as it is, though later maps revise its past.
      Object.assign(this.#scene, { first_s: view.scene.first_s, last_s: view.scene.last_s });
      return this.tick();
    } else if (view.scene) {
      this.#scene = new Scene(view.scene);
    } else {
      return this.tick();
    }
    this.draw();
  }
}
