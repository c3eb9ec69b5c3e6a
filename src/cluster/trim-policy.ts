import type { NodeRecord, Position } from '../log/etcd/layout.js';

/** A live node that lags may hold back this many times the usual history, before it has to fill itself anew. */
const LAGGARD_FACTOR = 16;
const HOLDERS = 2;

/** Chooses how far etcd's log may be trimmed. Only places where the head was seen are candidates. */
export class TrimPolicy {
  readonly #keptBytes: number;
  #seen: Position[] = [];

  /** About `keptBytes` stay, so that a node that was down briefly can catch up from etcd. */
  constructor(keptBytes: number) {
    this.#keptBytes = keptBytes;
  }

  /** Notes the head, and returns whether the log has grown enough to be worth trimming. */
  isDue(head: Position, trimmed: Position): boolean {
    this.#seen = this.#seen.filter(({ revision }) => revision > trimmed.revision);
    const last = this.#seen.at(-1) ?? trimmed;
    if (head.revision > last.revision && head.bytes - last.bytes >= this.#keptBytes / 16)
      this.#seen.push(head);
    return head.bytes - trimmed.bytes > 1.5 * this.#keptBytes;
  }

  choose(head: Position, nodes: readonly NodeRecord[]): Position | undefined {
    const held = nodes.map(({ holds }) => holds ?? -1).sort((a, b) => b - a)[HOLDERS - 1] ?? -1;
    const needed = Math.min(...nodes.map(({ needs }) => needs));
    return this.#seen.findLast(({ revision, bytes }) => {
      const following = head.bytes - bytes;
      return revision <= held && following >= this.#keptBytes * (revision <= needed ? 1 : LAGGARD_FACTOR);
    });
  }
}
