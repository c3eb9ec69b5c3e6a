/** The experiment of Bonnichsen, Probst and Karlsson, "Implementation of BT-trees", and our targets in it. */

import type { Goal } from '../report/result.js';

export interface Workload {
  /** Keys are drawn evenly from 1 to this. */
  readonly keys: number;
  /** How many of them the map holds at the start: the size that the operations keep it near. */
  readonly prefill: number;
  readonly insertPercent: number;
  readonly removePercent: number;
}

export interface Experiment extends Workload {
  readonly name: string;
  readonly about: string;
  readonly goals: readonly Goal[];
}

export const enum MapName {
  Tree = 'btkv/tree',
  Map = 'Map',
  SortedBtree = 'sorted-btree',
  SkipList = 'ConcurrentSkipListMap',
  HashMap = 'ConcurrentHashMap',
  TrieMap = 'TrieMap',
  Tbb = 'TBB concurrent_hash_map',
}

/** What goals call a map on that many threads. */
export function rowName(map: string, threads: number): string {
  return threads === 1 ? map : `${map} on ${threads} threads`;
}

const KEY_RANGES = { '100': 100, '10k': 10_000, '1m': 1_000_000 };
const MIXES = [
  { title: 'Update', insertPercent: 50, removePercent: 50, share: 1 / 2 },
  { title: 'Mixed', insertPercent: 20, removePercent: 10, share: 2 / 3 },
  { title: 'Constant', insertPercent: 0, removePercent: 0, share: 1 },
];

const against = (map: MapName, reach: number): Goal => ({ of: MapName.Tree, to: [map], reach });
const LEVEL_WITH_TBB: Goal = { of: MapName.Tree, to: [MapName.Tbb], aim: 1 };
const SCALES: Goal = { of: rowName(MapName.Tree, 2), to: [MapName.Tree], reach: 1.8 };
const TARGETS: Readonly<Record<string, Goal[]>> = {
  'mixed-10k': [against(MapName.SkipList, 1.5)],
  'mixed-1m': [against(MapName.SkipList, 3), against(MapName.SortedBtree, 2)],
  'constant-100': [SCALES],
  'constant-10k': [SCALES],
  'constant-1m': [SCALES],
};

export const EXPERIMENTS: readonly Experiment[] = MIXES.flatMap(({ title, share, ...percents }) =>
  Object.entries(KEY_RANGES).map(([size, keys]) => {
    const name = `${title.toLowerCase()}-${size}`;
    const about = `${title}, ${keys.toLocaleString('en-US')} keys`;
    const goals = [...(TARGETS[name] ?? []), LEVEL_WITH_TBB];
    return { name, about, keys, prefill: Math.round(keys * share), ...percents, goals };
  }),
);
