/**
 * Puts and removes. A tree has one writer at a time, which calls `begin` for each batch (see clock.ts).
 * The records are made and freed here, and kernel/writes.ts links them.
 */

import type { Entry } from '../../protocol/entry.js';
import type { Cursor } from './cursor.js';
import type { GroupWalk } from './group-walk.js';
import { Flag, Header } from './layout.js';
import { recordUnits } from './records.js';
import type { Tree } from './tree.js';

export class Writer {
  readonly #tree: Tree;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  begin(batch: number): void {
    const { words } = this.#tree;
    words[Header.HasFenced] = 0;
    words[Header.SummaryStamp] = batch;
  }

  /** Takes a group of writes down together, and lets them share one fence. The group must not be empty. */
  prepare(group: GroupWalk): void {
    group.descend();
    this.#tree.kernel.stampLeaves(group.first);
  }

  /**
   * Stores `entry`. The cursor must be aimed at its key, and may have descended, even before other writes.
   * False, with every entry as it was, when the tree's memory is used up.
   */
  put({ path }: Cursor, entry: Entry): boolean {
    const old = this.#tree.kernel.beginPut(path);
    return old === 0 ? this.#insert(path, entry) : this.#replace(path, old, entry);
  }

  /** Removes the key that the cursor is aimed at, as for `put`. False if it was absent. It needs no memory. */
  remove({ path }: Cursor): boolean {
    const { words, records, kernel } = this.#tree;
    const record = kernel.remove(path);
    if (record === 0) return false;
    words[Header.EntryUnits] -= records.unitsOf(record);
    records.release(record, Flag.IsEntry);
    return true;
  }

  #replace(path: number, old: number, entry: Entry): boolean {
    const { words, records, kernel } = this.#tree;
    const growth = recordUnits(entry) - records.unitsOf(old);
    const record = growth > 0 ? records.create(entry) : records.overwrite(old, entry);
    if (record === 0) return false;
    kernel.replace(path, record);
    if (record !== old) records.release(old, Flag.IsEntry);
    if (growth !== 0) words[Header.EntryUnits] += growth;
    return true;
  }

  #insert(path: number, entry: Entry): boolean {
    const { words, records, kernel } = this.#tree;
    const record = records.create(entry);
    if (record === 0) return false;
    if (kernel.insert(path, record) === 0) {
      records.release(record, Flag.IsEntry);
      return false;
    }
    words[Header.EntryUnits] += recordUnits(entry);
    return true;
  }
}
