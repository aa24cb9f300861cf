// Pause, play and scrub: which time is shown.

import { byId, preference, setText } from "./dom.js";
import * as format from "./format.js";

const PLAY_STEP_MS = 250;

export class Playback {
  /** Null follows the newest map. */
  atS = null;
  recording = false;
  #scene = null;
  #player = null;
  #changed;

  constructor(changed) {
    this.#changed = changed;
    const [span, scrub] = [byId("span"), byId("scrub")];
    const spans = [...span.options].map((option) => option.value);
    span.value = preference.get("span", spans, innerWidth < 700 ? "300" : "600");
    span.addEventListener("change", () => {
      preference.set("span", span.value);
      changed();
    });
    scrub.addEventListener("input", () => this.#goTo(Number(scrub.value)));
    byId("newest").addEventListener("click", () => this.#goTo(null));
    byId("pause").addEventListener("click", () => (this.#moving ? this.#goTo(this.#scene.time_s) : this.#play()));
  }

  get spanS() {
    return Number(byId("span").value);
  }

  get playing() {
    return this.#player !== null;
  }

  get #moving() {
    return this.playing || (this.atS === null && !this.recording);
  }

  reset() {
    this.#stop();
    this.atS = null;
  }

  show(scene) {
    this.#scene = scene;
    const scrub = byId("scrub");
    scrub.disabled = byId("pause").disabled = !scene;
    byId("newest").disabled = this.atS === null;
    setText(byId("newest"), this.recording ? "To end" : "Go live");
    setText(byId("pause"), this.#moving ? "Pause" : "Play");
    setText(byId("shown"), scene ? format.clock(scene.time_s) : "");
    if (!scene) return;
    Object.assign(scrub, { min: scene.first_s, max: scene.last_s, step: scene.tick_s });
    scrub.value = this.atS ?? scene.last_s;
    scrub.setAttribute("aria-valuetext", format.clock(scene.time_s));
  }

  #goTo(atS) {
    this.#stop();
    this.atS = atS;
    this.#changed();
  }

  /** Runs on from the time shown until it has caught up. A recording at its end starts again. */
  #play() {
    this.#goTo(this.atS ?? this.#scene.first_s);
    this.#player = setInterval(() => {
      if (!this.#scene || this.atS >= this.#scene.last_s) return this.#goTo(null);
      this.atS = Math.max(this.atS, this.#scene.first_s) + this.#scene.tick_s;
      this.#changed();
    }, PLAY_STEP_MS);
  }

  #stop() {
    clearInterval(this.#player);
    this.#player = null;
  }
}
