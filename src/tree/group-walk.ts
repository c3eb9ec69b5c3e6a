import type { Cursor } from './cursor.js';
import type { Tree } from './tree.js';

/** In a larger group the first lines could leave the cache before they are used. */
export const GROUP_SIZE = 64;

/** Cursors of one tree that descend together, so that their cache misses overlap. See kernel/fetch.ts. */
export class GroupWalk {
  count = 0;
  /** The head of the list of their paths. */
  first = 0;
  readonly #tree: Tree;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  /** Adds a cursor that has just been aimed, and is not in the group yet. */
  add(cursor: Cursor): void {
    cursor.linkTo(this.first);
    this.first = cursor.path;
    this.count++;
  }

  clear(): void {
    this.count = 0;
    this.first = 0;
  }

  /** Takes each cursor to its leaf, with the records it will probably want in the cache. */
  descend(): void {
    if (this.count > 0) this.#tree.kernel.descendAll(this.first);
  }
}
