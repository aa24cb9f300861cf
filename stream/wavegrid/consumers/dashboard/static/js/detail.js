// The chosen corridor or segment: fetches its scene, and hands it to the parts that draw it.

import { GRADIENT, TOP_KMH } from "./colour.js";
import { showFreshness } from "./freshness.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { GeoMap } from "./geomap.js";
import { HeatMap } from "./heatmap.js";
import { showAnomalies, showIncidents, showParts, showQueues } from "./lists.js";
import { Poll, aged } from "./poll.js";
import { Profile } from "./profile.js";
import { Scene } from "./scene.js";
import { showTiles } from "./tiles.js";
import { Timeline } from "./timeline.js";
import { Playback } from "./playback.js";

const POLL_MS = 500;

export class Detail {
  /** `{level, id}`, where the level is "corridor" or "segment". */
  road = null;
  playback = new Playback(() => {
    this.poll.now();
    this.#listeners.timeChosen();
  });
  poll = new Poll(POLL_MS, () => this.#address(), (view) => this.#receive(view));
  #heatMap = new HeatMap(byId("heat"), (atS) => this.playback.goTo(atS));
  #timeline = new Timeline((atS) => this.playback.goTo(atS));
  #listeners;
  #profile = new Profile(byId("profile"));
  #geoMap = new GeoMap();
  #view = null;
  #scene = null;
  #asked = null;
  #answered = null;
  #drawnAs = null;

  constructor(listeners) {
    this.#listeners = listeners;
    byId("ramp").style.background = GRADIENT;
    const resized = new ResizeObserver(() => this.draw());
    for (const id of ["heat", "profile"]) resized.observe(byId(id));
  }

  choose(road) {
    if (road && this.#is(road)) return;
    this.road = road;
    this.#view = this.#scene = this.#answered = null;
    setText(byId("name"), road?.id ?? "No segments yet");
    document.title = road ? `${road.id} · wavegrid` : "wavegrid";
    this.draw();
    this.poll.now();
  }

  /** Call often: the age grows, and the map may expire, without a response from the server. */
  tick() {
    const freshness = this.#freshness();
    const { state, mode } = freshness;
    showFreshness({ ...freshness, atS: this.#view?.at_s }, this.#scene);
    if (this.road && !this.#view && !this.playback.archive) byId("warning").hidden = true;
    this.playback.show(this.#scene, this.#timeline.range);
    if (this.#drawnAs !== `${state} ${mode} ${this.playback.day}`) this.draw();
  }

  draw() {
    const [scene, { state, mode }] = [this.#scene, this.#freshness()];
    this.#drawnAs = `${state} ${mode} ${this.playback.day}`;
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
    showIncidents(current);
    this.#geoMap.draw(this.road, onMap ? scene : null, state === "live" || state === "partial");
    showAnomalies(scene);
    this.#heatMap.draw(scene, !mode && state !== "expired", !isCorridor);
    this.#profile.draw(scene);
    this.#timeline.show(this.#view && this.road, this.playback.day, scene?.time_s ?? this.playback.atS, scene?.last_s);
  }

  #is({ level, id }) {
    return level === this.road?.level && id === this.road.id;
  }

  /** `state` is that of the picture, and `feedState` that of the road now. They differ only in the past. */
  #freshness() {
    const { state, ageS } = this.#scene ? aged(this.#view, this.#view.receivedMs) : { state: this.#whyNoMap(), ageS: null };
    const { atS, playing, recording } = this.playback;
    if (!this.#scene || (atS === null && !recording)) return { state, feedState: state, ageS, mode: null };
    const mode = recording ? "Recording" : playing ? "Playing back" : "Paused";
    const { status, time_s: timeS, last_s: lastS } = this.#scene;
    if (recording) return { state: status, feedState: status, ageS, mode };
    return { state: state === "expired" && timeS >= lastS ? state : status, feedState: state, ageS, mode };
  }

  #whyNoMap() {
    const [view, { archive }] = [this.#view, this.playback];
    if (!view) return archive && this.road ? "loading" : "no_map";
    if (view.loading !== null) return "loading";
    if (!view.entry) return "unknown_road";
    return archive ? "gap" : "no_map";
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
    const first = !this.#view;
    const frozen = this.#scene && this.#asked === this.#answered && this.playback.atS !== null && view.scene?.time_s === this.#scene.time_s;
    [this.#view, this.#answered] = [view, this.#asked];
    this.#listeners.entryReceived(view);
    if (view.state === "no_map") {
      if (!this.#scene && !first) return this.tick();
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
