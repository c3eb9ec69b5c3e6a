import type { Leader, SharedLog, View } from '../log/etcd/shared-log.js';
import { DataError } from '../log/format.js';
import { PATIENCE_MS } from './timing.js';

/** What this node last heard from etcd of its group. Views are asked for one at a time, so they never go back. */
export class Observer {
  /** Null until the group has been seen. */
  view: View | null = null;
  readonly #shared: SharedLog;
  readonly #onNewLeader: (leader: Leader | null) => void;
  /** When `view` was asked for. */
  #askedAt = Number.NEGATIVE_INFINITY;
  /** The look that is under way, and the one that those who came since then share. */
  #looking: Promise<unknown> = Promise.resolve();
  #nextLook: Promise<View | null> | null = null;

  constructor(shared: SharedLog, onNewLeader: (leader: Leader | null) => void) {
    this.#shared = shared;
    this.#onNewLeader = onNewLeader;
  }

  get ageMs(): number {
    return performance.now() - this.#askedAt;
  }

  get isCutOff(): boolean {
    return this.ageMs > PATIENCE_MS;
  }

  /** A view that is asked for after this call. However many callers there are, one request is under way. */
  look(): Promise<View | null> {
    this.#nextLook ??= this.#looking.then(async () => {
      const askedAt = performance.now();
      this.#looking = (this.#nextLook as Promise<unknown>).catch(() => {});
      this.#nextLook = null;
      const view = await this.#shared.view();
      this.#note(view, askedAt);
      return view;
    });
    return this.#nextLook;
  }

  #note(view: View | null, askedAt: number): void {
    const before = this.view;
    if (before !== null && view?.group.id !== before.group.id)
      throw new DataError('the group in etcd was removed or founded anew');
    this.view = view;
    this.#askedAt = askedAt;
    if (view?.leader?.epoch !== before?.leader?.epoch) this.#onNewLeader(view?.leader ?? null);
  }
}
