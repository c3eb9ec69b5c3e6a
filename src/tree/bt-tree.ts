/** `btkv/tree`: an ordered map of byte strings in shared memory, which several threads can read and write. */

import { Buffer } from 'node:buffer';
import { type Bounds, type Interval, justAfter, narrow, toInterval } from '../../protocol/bounds.js';
import { Entry } from '../../protocol/entry.js';
import { type Slice, viewOf } from '../../protocol/slice.js';
import { checkTree, type TreeShape } from './checker.js';
import { Clock, type ReadSet, Snapshot, SPECULATIVE_TRIES } from './clock.js';
import { Cursor } from './cursor.js';
import { hashKey } from './keys.js';
import { Size } from './layout.js';
import { Lock } from './lock.js';
import { MAX_KEY_BYTES } from './records.js';
import { Scan } from './scan.js';
import { MAX_TREE_BYTES, Tree, type TreeMemory } from './tree.js';
import { Writer } from './writer.js';

export type { TreeShape };

/** Bytes, or a string that stands for its UTF-8 bytes. */
export type Bytes = Uint8Array | string;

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
const MAX_VALUE_BYTES = 2 ** 29;
/** A speculative read checks its snapshot before it copies more than this, which could be garbage. */
const UNCHECKED_BYTES = 65536;
const SHORT_BYTES = 64;
const SCAN_OPTIONS = ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'limit'];

function checkInteger(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}

function checkOptions(options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`unknown option "${unknown}"`);
}

function toBytes(name: string, bytes: Bytes): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes;
  if (typeof bytes !== 'string') throw new TypeError(`${name} must be a Uint8Array or a string`);
  if (!bytes.isWellFormed()) throw new TypeError(`${name} has a lone surrogate, which UTF-8 cannot hold`);
  return Buffer.from(bytes);
}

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
  /** Keys and short values are copied here, since that is cheaper than making a view of each. */
  readonly #scratch = new Uint8Array(MAX_KEY_BYTES + SHORT_BYTES);
  readonly #scratchView = viewOf(this.#scratch);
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
    this.#cursor = new Cursor(this.#tree);
    this.#scan = new Scan([this.#tree]);
    this.#added.key.set(this.#scratchView, 0, 0);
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
    if (!(handle?.memory?.nodes instanceof SharedArrayBuffer))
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
    return this.#read(this.#aim(key), this.#lookUp);
  }

  /** Adds or replaces an entry. Throws a RangeError, and changes nothing, when the tree is full. */
  put(key: Bytes, value: Bytes): void {
    const cursor = this.#aim(key);
    const bytes = toBytes('value', value);
    checkInteger('the length of a value', bytes.length, 0, MAX_VALUE_BYTES);
    if (bytes.length > SHORT_BYTES) this.#added.value.set(viewOf(bytes), 0, bytes.length);
    else this.#added.value.set(this.#scratchView, MAX_KEY_BYTES, this.#stage(bytes, MAX_KEY_BYTES));
    const batch = this.#beginWrite();
    try {
      if (this.#writer.put(cursor.descend(), this.#added)) return;
    } finally {
      this.#endWrite(batch);
    }
    throw new RangeError('the tree is full: remove entries, or create it with a larger maxBytes');
  }

  /** Removes an entry and returns its value, or undefined if there was none. It works in a full tree. */
  remove(key: Bytes): Buffer | undefined {
    const cursor = this.#aim(key);
    const batch = this.#beginWrite();
    try {
      const value = this.#find()?.copy();
      if (value !== undefined) this.#writer.remove(cursor);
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

  #aim(key: Bytes): Cursor {
    const bytes = toBytes('key', key);
    const staged = this.#added.key;
    checkInteger('the length of a key', bytes.length, 0, MAX_KEY_BYTES);
    staged.length = this.#stage(bytes, 0);
    return this.#cursor.aimAt(staged, hashKey(staged, this.#tree.hashSeed));
  }

  /** Copies bytes to the scratch space, and returns their length. */
  #stage(bytes: Uint8Array, at: number): number {
    const scratch = this.#scratch;
    if (bytes.length > SHORT_BYTES) scratch.set(bytes, at);
    else for (let i = 0; i < bytes.length; i++) scratch[at + i] = bytes[i];
    return bytes.length;
  }

  /** The value of the key that the cursor is aimed at. It borrows from the tree. */
  #find(): Slice | undefined {
    const record = this.#cursor.descend().find();
    if (record === 0) return undefined;
    this.#tree.records.load(record, this.#found);
    return this.#found.value;
  }

  readonly #lookUp = (): Buffer | undefined => {
    const value = this.#find();
    return value && this.#copy(value, this.#cursor);
  };

  #collect(interval: Interval, reverse: boolean, limit: number): TreeEntry[] {
    const scan = this.#scan;
    return this.#read(scan, () => {
      const entries: TreeEntry[] = [];
      scan.open(interval, reverse, limit);
      while (entries.length < limit && scan.step()) {
        entries.push({ key: this.#copy(scan.entry.key, scan), value: this.#copy(scan.entry.value, scan) });
      }
      return entries;
    });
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

  #read<T>(reads: ReadSet, read: () => T): T {
    for (let tries = 0; tries < SPECULATIVE_TRIES; tries++) {
      if (tries > 0) this.#retries++;
      this.#open();
      try {
        const result = read();
        if (this.#snapshot.holds(reads)) return result;
      } catch (error) {
        if (this.#snapshot.holds(reads)) throw error;
      }
    }
    this.#fallbacks++;
    return this.#locked(read);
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
