/** Every random test derives from this seed. `SEED=n npm test` tries another, and replays it. */
export const SEED = Number(process.env.SEED ?? 1);

export class Random {
  #state;

  /** Streams with different names are independent. */
  constructor(name) {
    this.#state = [...String(name)].reduce((state, char) => Math.imul(state, 31) + char.charCodeAt(0), SEED);
  }

  /** A whole number from 0 up to, but without, `limit`. */
  below(limit) {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return Math.floor((((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32) * limit);
  }

  chance(probability) {
    return this.below(1e6) < probability * 1e6;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  bytes(length, alphabet) {
    return Buffer.from(Array.from({ length }, () => (alphabet ? this.pick(alphabet) : this.below(256))));
  }

  shuffle(items) {
    for (let i = items.length - 1; i > 0; i--) {
      const j = this.below(i + 1);
      [items[i], items[j]] = [items[j], items[i]];
    }
    return items;
  }
}
