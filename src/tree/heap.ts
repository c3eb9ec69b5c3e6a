/**
 * The allocator for records: segregated free lists with boundary tags, in constant time.
 *
 * Only the tree's writer may call anything that allocates or frees. Any thread may read a block.
 *
 * 1. A block is a whole number of 8-byte units, named by its segment and first unit. 0 names none.
 * 2. Its first word holds its length in bytes and two flags. A free block repeats its units in its last word.
 * 3. No two free blocks touch: they are joined at once, which is how freed space serves other sizes.
 * 4. Free blocks of two units or more are listed by size class. One of a single unit waits for a neighbour.
 * 5. Each used segment ends in an empty block that is never free. The last of these is the top. Memory
 *    above it has never been touched, so it is not resident, and the top rises only when nothing else fits.
 */

import { Block, Header } from './layout.js';

const enum Classes {
  /** Blocks under 1 KiB have a class for each size. */
  ExactBits = 7,
  Exact = 1 << ExactBits,
  /** Above that, each doubling has sixteen. */
  StepBits = 4,
  Count = Exact + ((Block.SegmentShift - ExactBits) << StepBits),
}

const enum Field {
  Top = Header.Heap,
  UsedUnits = Top + 1,
  TouchedUnits = Top + 2,
  /** A bit for each word of `ClassBits` that is not zero. */
  WordBits = Top + 3,
  /** A bit for each class that has a free block. */
  ClassBits = Top + 4,
  Lists = ClassBits + Classes.Count / 32,
}

/** Byte offsets in a segment stay small integers, and block names stay below 2^31. */
export const SEGMENT_BYTES = 2 ** 30;
export const MAX_SEGMENTS = 16;
/** The end of a segment stays unused, so that a prefetch may reach this far past any block's start. */
const PADDING_UNITS = 16;

export function unitsFor(bytes: number): number {
  return (bytes + Block.UnitBytes - 1) >> Block.UnitShift;
}

export function offsetOf(block: number): number {
  return (block & Block.UnitMask) << Block.UnitShift;
}

function classOf(units: number): number {
  if (units < Classes.Exact) return units;
  const bits = 31 - Math.clz32(units);
  const step = (units >> (bits - Classes.StepBits)) & ((1 << Classes.StepBits) - 1);
  return Classes.Exact + ((bits - Classes.ExactBits) << Classes.StepBits) + step;
}

function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}

export class Heap {
  readonly #words: Int32Array;

  constructor(
    words: Int32Array,
    readonly segments: readonly DataView[],
  ) {
    this.#words = words;
  }

  /** Prepares zeroed memory. The first unit of a segment is never used, so that no block is named 0. */
  format(): void {
    this.#words[Field.Top] = 1;
  }

  viewOf(block: number): DataView {
    return this.segments[block >>> Block.SegmentShift];
  }

  /** The length that the block was allocated with. */
  lengthOf(block: number): number {
    return this.#get(block, 0) >>> Block.FlagBits;
  }

  get usedBytes(): number {
    return this.#words[Field.UsedUnits] * Block.UnitBytes;
  }

  /** The memory that has ever been in use, and so is resident. */
  get touchedBytes(): number {
    return this.#words[Field.TouchedUnits] * Block.UnitBytes;
  }

  /** The memory above the top. */
  get untouchedBytes(): number {
    const top = this.#words[Field.Top];
    let bytes = -offsetOf(top);
    for (let i = top >>> Block.SegmentShift; i < this.segments.length; i++)
      bytes += this.segments[i].byteLength;
    return bytes;
  }

  /** The length of a free block of the largest size class. */
  get largestFreeBytes(): number {
    const words = this.#words;
    if (words[Field.WordBits] === 0) return 0;
    const word = 31 - Math.clz32(words[Field.WordBits]);
    return this.lengthOf(words[Field.Lists + (word << 5) + 31 - Math.clz32(words[Field.ClassBits + word])]);
  }

  /** A block of `length` bytes, the allocator's word included, or 0 when there is no room. */
  allocate(length: number): number {
    const units = unitsFor(length);
    let block = this.#findFree(units);
    if (block === 0) {
      block = this.#raiseTop(units);
      if (block === 0) return 0;
    } else {
      const spare = unitsFor(this.lengthOf(block)) - units;
      this.#unlist(block, units + spare);
      if (spare > 0) this.#markFree(block + units, spare);
      else this.#set(block + units, 0, this.#get(block + units, 0) & ~Block.FollowsFree);
    }
    this.#set(block, 0, length << Block.FlagBits);
    this.#words[Field.UsedUnits] += units;
    return block;
  }

  free(block: number): void {
    let units = unitsFor(this.lengthOf(block));
    this.#words[Field.UsedUnits] -= units;
    if ((this.#get(block, 0) & Block.FollowsFree) !== 0) {
      const before = this.#get(block, -Block.HeaderBytes);
      block -= before;
      units += before;
      this.#unlist(block, before);
    }
    this.#release(block, units);
  }

  /** Gives a block a length that needs no more units than it has, and frees those left over. */
  shrink(block: number, length: number): void {
    const units = unitsFor(length);
    const spare = unitsFor(this.lengthOf(block)) - units;
    this.#set(block, 0, (length << Block.FlagBits) | (this.#get(block, 0) & Block.FollowsFree));
    if (spare === 0) return;
    this.#words[Field.UsedUnits] -= spare;
    this.#release(block + units, spare);
  }

  /** Every block in use, after checking the invariants. Throws at the first one that is broken. */
  audit(): Set<number> {
    const used = new Set<number>();
    const free = new Set<number>();
    let usedUnits = 0;
    for (let segment = 0; segment <= this.#words[Field.Top] >>> Block.SegmentShift; segment++) {
      let block = (segment << Block.SegmentShift) + 1;
      for (let followsFree = false, units = -1; units !== 0; block += units) {
        const flags = this.#get(block, 0);
        units = unitsFor(this.lengthOf(block));
        if (((flags & Block.FollowsFree) !== 0) !== followsFree) fail(block, 'is wrong about its neighbour');
        if ((flags & Block.IsFree) !== 0) {
          if (followsFree) fail(block, 'was not joined to its neighbour');
          if (this.#get(block + units, -Block.HeaderBytes) !== units) fail(block, 'has a wrong end tag');
          if (units >= Block.MinListedUnits) free.add(block);
        } else if (units > 0) {
          used.add(block);
          usedUnits += units;
        }
        followsFree = (flags & Block.IsFree) !== 0;
      }
    }
    if (usedUnits !== this.#words[Field.UsedUnits]) throw new Error('heap: the count of used bytes is wrong');
    this.#auditLists(free);
    return used;
  }

  #auditLists(free: Set<number>): void {
    for (let sizeClass = 0; sizeClass < Classes.Count; sizeClass++) {
      let block = this.#words[Field.Lists + sizeClass];
      if ((block !== 0) !== (this.#firstClassFrom(sizeClass) === sizeClass)) {
        throw new Error(`heap: the bit of size class ${sizeClass} is wrong`);
      }
      for (let previous = 0; block !== 0; previous = block, block = this.#get(block, Block.NextAt)) {
        if (!free.delete(block)) fail(block, 'is listed but not free');
        if (classOf(unitsFor(this.lengthOf(block))) !== sizeClass) fail(block, 'is in the wrong list');
        if (this.#get(block, Block.PreviousAt) !== previous) fail(block, 'has a wrong back link');
      }
    }
    for (const block of free) fail(block, 'is free but not listed');
  }

  #get(block: number, at: number): number {
    return this.viewOf(block).getInt32(offsetOf(block) + at, true);
  }

  #set(block: number, at: number, word: number): void {
    this.viewOf(block).setInt32(offsetOf(block) + at, word, true);
  }

  #findFree(units: number): number {
    const sizeClass = classOf(units);
    const first = this.#words[Field.Lists + sizeClass];
    if (first !== 0 && unitsFor(this.lengthOf(first)) >= units) return first;
    const larger = this.#firstClassFrom(sizeClass + 1);
    return larger < 0 ? 0 : this.#words[Field.Lists + larger];
  }

  /** The first class from `sizeClass` up that has a free block, or -1. */
  #firstClassFrom(sizeClass: number): number {
    if (sizeClass >= Classes.Count) return -1;
    const words = this.#words;
    const word = sizeClass >> 5;
    const bits = words[Field.ClassBits + word] & (-1 << (sizeClass & 31));
    if (bits !== 0) return (word << 5) + lowestBit(bits);
    const laterWords = words[Field.WordBits] & (-2 << word);
    if (laterWords === 0) return -1;
    const later = lowestBit(laterWords);
    return (later << 5) + lowestBit(words[Field.ClassBits + later]);
  }

  #raiseTop(units: number): number {
    const top = this.#words[Field.Top];
    const before = (this.#get(top, 0) & Block.FollowsFree) !== 0 ? this.#get(top, -Block.HeaderBytes) : 0;
    // The free block under the top may be large enough, yet not the first of its class.
    const rise = Math.max(units - before, 0);
    let block = top - before;
    if (this.#fitsSegment(top, rise)) {
      this.#unlist(block, before);
      this.#moveTop(top + rise, rise);
      if (before > units) this.#markFree(block + units, before - units);
      return block;
    }
    const segment = (top >>> Block.SegmentShift) + 1;
    block = (segment << Block.SegmentShift) + 1;
    if (segment === this.segments.length || !this.#fitsSegment(block, units)) return 0;
    this.#moveTop(block + units, units);
    return block;
  }

  #fitsSegment(block: number, units: number): boolean {
    return (block & Block.UnitMask) + units + PADDING_UNITS < this.viewOf(block).byteLength / Block.UnitBytes;
  }

  #moveTop(top: number, rise: number): void {
    this.#words[Field.Top] = top;
    this.#words[Field.TouchedUnits] += rise;
    this.#set(top, 0, 0);
  }

  /** Frees units that follow a used block, together with a free block after them. */
  #release(block: number, units: number): void {
    const next = block + units;
    if ((this.#get(next, 0) & Block.IsFree) !== 0) {
      const after = unitsFor(this.lengthOf(next));
      this.#unlist(next, after);
      units += after;
    }
    this.#markFree(block, units);
  }

  #markFree(block: number, units: number): void {
    const next = block + units;
    this.#set(block, 0, (units << (Block.UnitShift + Block.FlagBits)) | Block.IsFree);
    this.#set(next, -Block.HeaderBytes, units);
    this.#set(next, 0, this.#get(next, 0) | Block.FollowsFree);
    if (units < Block.MinListedUnits) return;
    const words = this.#words;
    const sizeClass = classOf(units);
    const first = words[Field.Lists + sizeClass];
    this.#set(block, Block.NextAt, first);
    this.#set(block, Block.PreviousAt, 0);
    if (first !== 0) this.#set(first, Block.PreviousAt, block);
    words[Field.Lists + sizeClass] = block;
    words[Field.ClassBits + (sizeClass >> 5)] |= 1 << (sizeClass & 31);
    words[Field.WordBits] |= 1 << (sizeClass >> 5);
  }

  #unlist(block: number, units: number): void {
    if (units < Block.MinListedUnits) return;
    const next = this.#get(block, Block.NextAt);
    const previous = this.#get(block, Block.PreviousAt);
    if (next !== 0) this.#set(next, Block.PreviousAt, previous);
    if (previous !== 0) {
      this.#set(previous, Block.NextAt, next);
      return;
    }
    const words = this.#words;
    const sizeClass = classOf(units);
    words[Field.Lists + sizeClass] = next;
    if (next !== 0) return;
    words[Field.ClassBits + (sizeClass >> 5)] &= ~(1 << (sizeClass & 31));
    if (words[Field.ClassBits + (sizeClass >> 5)] === 0) words[Field.WordBits] &= ~(1 << (sizeClass >> 5));
  }
}

function fail(block: number, fault: string): never {
  throw new Error(`heap: block ${block} ${fault}`);
}
