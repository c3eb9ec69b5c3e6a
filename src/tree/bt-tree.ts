/** `btkv/tree`: an ordered map of byte strings in shared memory, which several threads can read and write. */

import { Buffer } from 'node:buffer';
import { type Bounds, type Interval, justAfter, narrow, toInterval } from '../../protocol/bounds.js';
import { Entry } from '../../protocol/entry.js';
import type { Slice } from '../../protocol/slice.js';
import { type Bytes, checkInteger, checkOptions, stage, toBytes, toKey, toValue } from './arguments.js';
import { checkTree, type TreeShape } from './checker.js';
import { Clock, type ReadSet, Snapshot, SPECULATIVE_TRIES } from './clock.js';
import type { Cursor } from './cursor.js';
import { Aim, Path, Size } from './layout.js';
import { Lock } from './lock.js';
import { keyOffset } from './paths.js';
import { Scan } from './scan.js';
import { MAX_TREE_BYTES, Tree, type TreeMemory } from './tree.js';
import { Writer } from './writer.js';

export type { Bytes, TreeShape };

export interface BTTreeOptions {
  /** The most that keys and values may take, from 64 KiB to 16 GiB. Only what is used becomes resident. */
  readonly maxBytes?: number;
  /** Entries in a leaf and children of an inner node, from 6 to 32. */
  readonly capacity?: number;
}

export interface ScanOptions extends Bounds<Bytes> {
  readonly reverse?: boolean;
  readonly limit?: number;
}

export interface TreeEntry {
  readonly key: Buffer;
  readonly value: Buffer;
}

/** What another thread needs to attach. Pass it through `postMessage` or `workerData`; its fields are private. */
export interface BTTreeHandle {
  readonly memory: TreeMemory;
  readonly clock: SharedArrayBuffer;
  readonly lock: SharedArrayBuffer;
}

const MIN_BYTES = 65536;
const DEFAULT_BYTES = 2 ** 30;
/** A speculative read checks its snapshot before it copies more than this, which could be garbage. */
const UNCHECKED_BYTES = 65536;
const SHORT_BYTES = 64;
const SCAN_OPTIONS = ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'limit'];

export class BTTree {
  readonly handle: BTTreeHandle;
  readonly #tree: Tree;
  readonly #clock: Clock;
  readonly #lock: Lock;
  readonly #snapshot: Snapshot;
  readonly #writer: Writer;
  readonly #cursor: Cursor;
  readonly #scan: Scan;
  readonly #found = new Entry();
  readonly #added = new Entry();
  /** Short values are copied here, since that is cheaper than making a view of each. */
  readonly #scratch = new DataView(new ArrayBuffer(SHORT_BYTES));
  /** Without a path of its own, this object reads only under the lock. */
  readonly #tries: number;
  #copiedBytes = 0;
  #uncheckedBytes = 0;
  #retries = 0;
  #fallbacks = 0;

  private constructor(handle: BTTreeHandle) {
    this.handle = handle;
    this.#tree = new Tree(handle.memory);
    this.#clock = new Clock(handle.clock);
    this.#lock = new Lock(handle.lock);
    this.#snapshot = new Snapshot(this.#clock);
    this.#writer = new Writer(this.#tree);
    this.#scan = new Scan([this.#tree]);
    this.#cursor = this.#scan.cursors[0];
    this.#tries = this.#cursor.path === this.#tree.paths.common ? 0 : SPECULATIVE_TRIES;
  }

  static create(options: BTTreeOptions = {}): BTTree {
    checkOptions(options, ['maxBytes', 'capacity']);
    const { maxBytes = DEFAULT_BYTES, capacity = Size.MaxCapacity } = options;
    const { memory } = Tree.create({
      maxBytes: checkInteger('maxBytes', maxBytes, MIN_BYTES, MAX_TREE_BYTES),
      capacity: checkInteger('capacity', capacity, Size.MinCapacity, Size.MaxCapacity),
    });
    return new BTTree({ memory, clock: Clock.create().buffer, lock: new Lock().buffer });
  }

  /** The same tree, for use on this thread. */
  static attach(handle: BTTreeHandle): BTTree {
    if (!(handle?.memory?.core?.buffer instanceof SharedArrayBuffer))
      throw new TypeError('not the handle of a BTTree');
    return new BTTree(handle);
  }

  /** The number of entries. */
  get size(): number {
    return this.#locked(() => this.#tree.count);
  }

  /** How often this object's reads had to speculate again, and how often they then took the lock. */
  get stats(): { retries: number; fallbacks: number } {
    return { retries: this.#retries, fallbacks: this.#fallbacks };
  }

  get(key: Bytes): Buffer | undefined {
    return this.#read(this.#cursor, this.#lookUp, toKey(key));
  }

  /** Adds or replaces an entry. Throws a RangeError, and changes nothing, when the tree is full. */
  put(key: Bytes, value: Bytes): void {
    let keyBytes = toKey(key);
    // A long key is read where it lies. Changed meanwhile by another thread, it would damage the tree.
    if (keyBytes.length > Path.KeyBytes) keyBytes = Buffer.from(keyBytes);
    stage(toValue(value), this.#scratch, 0, SHORT_BYTES, this.#added.value);
    const batch = this.#beginWrite();
    try {
      if (this.#writer.put(this.#aim(keyBytes, Aim.Put), this.#added)) return;
    } finally {
      this.#endWrite(batch);
    }
    throw new RangeError('the tree is full: remove entries, or create it with a larger maxBytes');
  }

  /** Removes an entry and returns its value, or undefined if there was none. It works in a full tree. */
  remove(key: Bytes): Buffer | undefined {
    const keyBytes = toKey(key);
    const batch = this.#beginWrite();
    try {
      const value = this.#find(keyBytes, Aim.Remove)?.copy();
      if (value !== undefined) this.#writer.remove(this.#cursor);
      return value;
    } finally {
      this.#endWrite(batch);
    }
  }

  /** The entry with the smallest key above `key`, which need not exist. Without a key, the first. */
  next(key?: Bytes): TreeEntry | undefined {
    const lower = key === undefined ? null : justAfter(toBytes('key', key));
    return this.#collect(narrow(toInterval({}), lower, null), false, 1)[0];
  }

  /** The entry with the largest key below `key`, which need not exist. Without a key, the last. */
  prev(key?: Bytes): TreeEntry | undefined {
    return this.#collect(toInterval({ lt: key === undefined ? key : toBytes('key', key) }), true, 1)[0];
  }

  /** The entries within the bounds, in key order or its `reverse`, as they all were at one moment. */
  scan(options: ScanOptions = {}): TreeEntry[] {
    checkOptions(options, SCAN_OPTIONS);
    const { reverse = false, limit = Number.MAX_SAFE_INTEGER, ...bounds } = options;
    if (typeof reverse !== 'boolean') throw new TypeError('reverse must be true or false');
    const given = Object.entries(bounds).filter(([, bound]) => bound !== undefined);
    const interval = toInterval(
      Object.fromEntries(given.map(([name, bound]) => [name, toBytes(name, bound)])),
    );
    return this.#collect(interval, reverse, checkInteger('limit', limit, 1, Number.MAX_SAFE_INTEGER));
  }

  /** Verifies the tree and its allocator under the lock. Throws an error that names the first fault. */
  check(): TreeShape {
    return this.#locked(() => checkTree(this.#tree));
  }

  #aim(bytes: Uint8Array, aim: Aim): Cursor {
    const cursor = this.#cursor;
    const { key } = this.#added;
    stage(bytes, this.#tree.paths.view, keyOffset(cursor.path), Path.KeyBytes, key);
    return key.length > Path.KeyBytes ? cursor.aimAt(key, aim) : cursor.aimAtCopy(key.length, aim);
  }

  /** The key's value. It borrows from the tree. */
  #find(key: Uint8Array, aim: Aim): Slice | undefined {
    const record = this.#aim(key, aim).find();
    if (record === 0) return undefined;
    this.#tree.records.load(record, this.#found);
    return this.#found.value;
  }

  readonly #lookUp = (key: Uint8Array): Buffer | undefined => {
    const value = this.#find(key, Aim.Find);
    return value && this.#copy(value, this.#cursor);
  };

  #collect(interval: Interval, reverse: boolean, limit: number): TreeEntry[] {
    const scan = this.#scan;
    const read = (): TreeEntry[] => {
      const entries: TreeEntry[] = [];
      scan.open(interval, reverse, limit);
      while (entries.length < limit && scan.step()) {
        entries.push({ key: this.#copy(scan.entry.key, scan), value: this.#copy(scan.entry.value, scan) });
      }
      return entries;
    };
    return this.#read(scan, read, null);
  }

  /** Checking at doubling intervals bounds the work done on garbage, and keeps a long scan linear. */
  #copy(bytes: Slice, reads: ReadSet): Buffer {
    this.#copiedBytes += bytes.length + 1;
    if (this.#copiedBytes > this.#uncheckedBytes) {
      this.#uncheckedBytes = 2 * this.#copiedBytes;
      if (!this.#snapshot.holds(reads)) throw new Error('the snapshot no longer holds');
    }
    return bytes.copy();
  }

  /** `read` takes its argument from here, so that a get needs no closure of its own. */
  #read<A, T>(reads: ReadSet, read: (argument: A) => T, argument: A): T {
    for (let tries = 0; tries < this.#tries; tries++) {
      if (tries > 0) this.#retries++;
      this.#open();
      try {
        const result = read(argument);
        if (this.#snapshot.holds(reads)) return result;
      } catch (error) {
        if (this.#snapshot.holds(reads)) throw error;
      }
    }
    this.#fallbacks++;
    return this.#locked(read.bind(null, argument));
  }

  #locked<T>(action: () => T): T {
    this.#lock.acquire();
    try {
      this.#open();
      return action();
    } finally {
      this.#lock.release();
    }
  }

  #open(): void {
    this.#snapshot.open();
    this.#copiedBytes = 0;
    this.#uncheckedBytes = UNCHECKED_BYTES;
  }

  #beginWrite(): number {
    this.#lock.acquire();
    const batch = this.#clock.begin();
    this.#writer.begin(batch);
    return batch;
  }

  #endWrite(batch: number): void {
    this.#clock.publish(batch);
    this.#lock.release();
  }
}
