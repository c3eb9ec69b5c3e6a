/** The JavaScript maps behind one face. Each is used through its public API, in its cheapest ordinary way. */

import { BTTree, type BTTreeHandle } from 'btkv/tree';
import sortedBtree from 'sorted-btree';
import { MapName } from './experiment.js';

/** No key is 0. */
export const ABSENT = 0;

export interface IntegerMap {
  /** The key is its own value. */
  insert(key: number): void;
  /** These two return the value, or `ABSENT`. */
  search(key: number): number;
  remove(key: number): number;
  readonly stats: { retries: number; fallbacks: number };
}

/** Keys and values are four bytes, big-endian, so that they sort as numbers. */
function treeMap(tree: BTTree): IntegerMap {
  const bytes = new Uint8Array(4);
  const view = new DataView(bytes.buffer);
  const encode = (key: number): Uint8Array => {
    view.setInt32(0, key);
    return bytes;
  };
  const decode = (value?: Uint8Array): number =>
    value === undefined ? ABSENT : (value[0] << 24) | (value[1] << 16) | (value[2] << 8) | value[3];
  return {
    insert: (key) => tree.put(encode(key), bytes),
    search: (key) => decode(tree.get(encode(key))),
    remove: (key) => decode(tree.remove(encode(key))),
    get stats() {
      return tree.stats;
    },
  };
}

interface MapLike {
  get(key: number): number | undefined;
  set(key: number, value: number): unknown;
  delete(key: number): boolean;
}

/** These do not return what they remove, and are not made to look it up. */
function plainMap(map: MapLike): IntegerMap {
  return {
    insert: (key) => map.set(key, key),
    search: (key) => map.get(key) ?? ABSENT,
    remove: (key) => (map.delete(key) ? key : ABSENT),
    stats: { retries: 0, fallbacks: 0 },
  };
}

export function openMap(name: string, handle?: BTTreeHandle): IntegerMap {
  if (handle !== undefined) return treeMap(BTTree.attach(handle));
  if (name === MapName.Map) return plainMap(new Map());
  if (name === MapName.SortedBtree)
    return plainMap(new sortedBtree.default<number, number>(undefined, (a, b) => a - b));
  throw new Error(`no map is named ${name}`);
}
