/**
 * The paths of a tree, as one thread sees them: the memory in which cursors and the kernel meet.
 *
 * The kernel can reach no other memory than the tree's, so paths lie there, though each is private to the thread
 * that claimed it. They are never given back, since nobody would learn that a thread has ended.
 */

import { Slice } from '../../protocol/slice.js';
import { hashKey } from './keys.js';
import { Header, Path, Run } from './layout.js';

export const PATHS_BYTES = 2 ** 26;
const PATH_COUNT = Math.floor(PATHS_BYTES / (Path.Words * 4));

export class Paths {
  /** The one path that nobody claims. It is for whoever has the tree to itself. */
  readonly common: number;
  /** All memory up to the end of the paths. */
  readonly view: DataView;
  readonly #header: Int32Array;
  /** The keys that were too long to copy. */
  readonly #borrowed = new Map<number, Slice>();
  readonly #copied = new Slice();
  #run = 0;

  /** The paths follow the nodes. */
  constructor(nodes: Int32Array) {
    this.common = nodes.length;
    this.view = new DataView(nodes.buffer, 0, nodes.byteLength + PATHS_BYTES);
    this.#header = nodes;
  }

  /** The first of `count` paths in a row for this thread alone, or `common` once there are no more. */
  claim(count = 1): number {
    const header = this.#header;
    if (Atomics.load(header, Header.Paths) >= PATH_COUNT) return this.common;
    const nth = Atomics.add(header, Header.Paths, count) + 1;
    return nth + count <= PATH_COUNT ? this.common + nth * Path.Words : this.common;
  }

  /** The first word of this thread's memory for a run. */
  get run(): number {
    this.#run ||= this.claim(Math.ceil(Run.Bytes / (Path.Words * 4)));
    if (this.#run === this.common) throw new Error('the tree has no memory left for a run');
    return this.#run;
  }

  /** Gives a path its key. A long one is borrowed until the next call. */
  setKey(path: number, key: Slice): void {
    if (key.length <= Path.KeyBytes) {
      key.copyTo(this.view, keyOffset(path));
      return;
    }
    this.#borrowed.set(path, key);
    this.view.setInt32(keyOffset(path), hashKey(key, this.#header[Header.HashSeed]));
  }

  /** It is valid until the next call. */
  keyOf(path: number): Slice {
    const length = this.view.getInt32((path + Path.KeyLength) << 2, true);
    return length > Path.KeyBytes
      ? (this.#borrowed.get(path) as Slice)
      : this.#copied.set(this.view, keyOffset(path), length);
  }
}

/** Where a path's key lies in `Paths.view`. */
export function keyOffset(path: number): number {
  return (path + Path.Key) << 2;
}
