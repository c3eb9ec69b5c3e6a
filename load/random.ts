/** Marsaglia's xorshift32. The Java and C++ harnesses use the same one. */
export class Random {
  #state: number;

  /** `seed` is a whole number from 1 up. */
  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b9);
  }

  /** A whole number from 0 up to `end`, which is left out. */
  below(end: number): number {
    let state = this.#state;
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    this.#state = state;
    return (state >>> 1) % end;
  }
}
