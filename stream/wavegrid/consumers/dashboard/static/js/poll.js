// Polls the server. A failure only sets a flag, and the next request clears it.

const GIVE_UP_MS = 8000;

export class Poll {
  failing = false;
  #address;
  #received;
  #everyMs;
  #timer;
  #busy = false;
  #again = false;

  /** `address()` gives the next URL, or null for none. */
  constructor(everyMs, address, received) {
    this.#everyMs = everyMs;
    this.#address = address;
    this.#received = received;
  }

  /** Sends a request now, or as soon as the one in flight has finished. */
  async now() {
    this.#again = this.#busy;
    if (this.#busy) return;
    clearTimeout(this.#timer);
    this.#busy = true;
    try {
      const address = this.#address();
      const answer = address && (await this.#fetch(address));
      if (answer) this.#received(answer);
    } finally {
      this.#busy = false;
      this.#timer = setTimeout(() => this.now(), this.#again ? 0 : this.#everyMs);
    }
  }

  async #fetch(address) {
    try {
      const response = await fetch(address, { signal: AbortSignal.timeout(GIVE_UP_MS) });
      this.failing = !response.ok;
      return response.ok ? { ...(await response.json()), receivedMs: Date.now() } : null;
    } catch {
      this.failing = true;
      return null;
    }
  }
}

/** A map goes on ageing, and expires, whether or not the server still answers. */
export function aged({ state, age_s: ageS, expires_in_s: expiresInS }, receivedMs) {
  if (ageS === null) return { state, ageS };
  const sinceS = Math.abs(Date.now() - receivedMs) / 1000;
  return { state: sinceS < expiresInS ? state : "expired", ageS: ageS + sinceS };
}
