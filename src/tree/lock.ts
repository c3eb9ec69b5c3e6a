const enum State {
  Free = 0,
  Held = 1,
  Contended = 2,
}

/** A write holds the lock for well under a microsecond, so a short spin usually saves going to sleep. */
const SPINS = 200;

/** A test-and-set lock in shared memory, whose waiters spin briefly and then sleep. It is not reentrant. */
export class Lock {
  readonly #state: Int32Array;

  constructor(readonly buffer = new SharedArrayBuffer(64)) {
    this.#state = new Int32Array(buffer);
  }

  acquire(): void {
    const state = this.#state;
    for (let spin = 0; spin < SPINS; spin++) {
      const looksFree = spin === 0 || Atomics.load(state, 0) === State.Free;
      if (looksFree && Atomics.compareExchange(state, 0, State.Free, State.Held) === State.Free) return;
    }
    while (Atomics.exchange(state, 0, State.Contended) !== State.Free)
      Atomics.wait(state, 0, State.Contended);
  }

  release(): void {
    if (Atomics.exchange(this.#state, 0, State.Free) === State.Contended) Atomics.notify(this.#state, 0, 1);
  }
}
