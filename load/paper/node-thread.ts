/** One thread of node-harness.ts. Each message is a seed: it then runs until the stop word is set. */

import { parentPort, workerData } from 'node:worker_threads';
import type { BTTreeHandle } from 'btkv/tree';
import { Random } from '../random.js';
import type { Workload } from './experiment.js';
import type { Tally } from './harness.js';
import { ABSENT, openMap } from './node-maps.js';

export interface ThreadData extends Workload {
  readonly name: string;
  readonly handle?: BTTreeHandle;
  readonly stop: Int32Array;
}

/** Operations between two looks at the stop word. */
const BATCH = 256;

const { name, handle, stop, keys, prefill, insertPercent, removePercent } = workerData as ThreadData;
const map = openMap(name, handle);

function fill(): void {
  const random = new Random(1);
  const unused = Int32Array.from({ length: keys }, (_, i) => i + 1);
  for (let left = keys; left > keys - prefill; left--) {
    const at = random.below(left);
    map.insert(unused[at]);
    unused[at] = unused[left - 1];
  }
}

function batch(random: Random, tally: Tally): void {
  for (let i = 0; i < BATCH; i++) {
    const key = random.below(keys) + 1;
    const percent = random.below(100);
    if (percent < insertPercent) {
      map.insert(key);
      continue;
    }
    const value = percent < insertPercent + removePercent ? map.remove(key) : map.search(key);
    tally.probes++;
    if (value === key) tally.hits++;
    else if (value !== ABSENT) tally.wrong++;
  }
  tally.operations += BATCH;
}

if (prefill > 0) fill();
parentPort?.on('message', (seed: number) => {
  const random = new Random(seed);
  const before = map.stats;
  const tally: Tally = { operations: 0, probes: 0, hits: 0, wrong: 0, retries: 0, fallbacks: 0 };
  do batch(random, tally);
  while (Atomics.load(stop, 0) === 0);
  tally.retries = map.stats.retries - before.retries;
  tally.fallbacks = map.stats.fallbacks - before.fallbacks;
  parentPort?.postMessage(tally);
});
parentPort?.postMessage('ready');
