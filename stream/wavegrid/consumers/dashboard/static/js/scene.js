// One segment or corridor at one time, as the server sent it.

export const Z_90 = 1.645;

const decode = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

export class Scene {
  constructor(sent) {
    Object.assign(this, sent);
    this.bytes = decode(sent.rows);
    this.ages = decode(sent.ages);
    this.rowCount = this.bytes.length / (2 * this.cells);
    this.end_s = this.start_s + this.rowCount * this.tick_s;
  }

  /** Null where there is no estimate. */
  speed(row, cell) {
    const value = this.bytes[2 * row * this.cells + cell];
    return value === undefined || value === this.missing ? null : value;
  }

  sigma(row, cell) {
    return this.bytes[(2 * row + 1) * this.cells + cell] * this.sigma_step_kmh;
  }

  /** Seconds since a source was near. Infinity for none in the window, null if the map does not say. */
  age(cell) {
    const steps = this.ages[cell];
    if (steps === undefined) return null;
    return steps === this.missing ? Infinity : steps * this.age_step_s;
  }

  /** The stretches, as [from, to] in metres, that no source has been near lately, or are in a hole. */
  get unseen() {
    const stretches = [];
    for (let cell = 0; cell < this.ages.length; cell++) {
      if (this.age(cell) <= this.old_after_s) continue;
      const [fromM, toM] = [cell * this.cell_m, Math.min((cell + 1) * this.cell_m, this.length_m)];
      if (stretches.at(-1)?.[1] === fromM) stretches.at(-1)[1] = toM;
      else stretches.push([fromM, toM]);
    }
    return stretches;
  }

  /** The queues that other traffic passes. */
  get laneQueues() {
    return (this.queues ?? []).filter((queue) => queue.lanes === "some" && !queue.unknown);
  }

  laneQueueAt(positionM) {
    return this.laneQueues.find((queue) => queue.back_m <= positionM && positionM <= queue.front_m);
  }

  cellAt(positionM) {
    return Math.min(this.cells - 1, Math.max(0, Math.floor(positionM / this.cell_m)));
  }

  /** The live speed, or null if no source has been near lately. */
  seenSpeed(cell) {
    return this.age(cell) > this.old_after_s ? null : this.speed(this.live_row, cell);
  }

  /** The live row, cell by cell, with a null `kmh` where there is no estimate. */
  get profile() {
    return Array.from({ length: this.cells }, (_, cell) => ({
      positionM: Math.min((cell + 0.5) * this.cell_m, this.length_m),
      kmh: this.speed(this.live_row, cell),
      bandKmh: Z_90 * this.sigma(this.live_row, cell),
    }));
  }
}
