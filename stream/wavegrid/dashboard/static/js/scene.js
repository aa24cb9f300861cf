// One segment at one time, as the server sent it.

export const Z_90 = 1.645;

export class Scene {
  constructor(sent) {
    Object.assign(this, sent);
    this.bytes = Uint8Array.from(atob(sent.rows), (character) => character.charCodeAt(0));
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

  cellAt(positionM) {
    return Math.min(this.cells - 1, Math.max(0, Math.floor(positionM / this.cell_m)));
  }

  /** The live row, cell by cell. Empty with no data. */
  get profile() {
    if (this.speed(this.live_row, 0) === null) return [];
    return Array.from({ length: this.cells }, (_, cell) => ({
      positionM: Math.min((cell + 0.5) * this.cell_m, this.length_m),
      kmh: this.speed(this.live_row, cell),
      bandKmh: Z_90 * this.sigma(this.live_row, cell),
    }));
  }
}
