/** The harness for the JavaScript maps, as harness.ts describes it. Its first argument names the map. */

import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { BTTree } from 'btkv/tree';
import { sum } from '../statistics.js';
import { MapName } from './experiment.js';
import type { Tally } from './harness.js';
import type { ThreadData } from './node-thread.js';

const WARM_UP_MS = 200;

const [name, ...numbers] = process.argv.slice(2);
const [keys, prefill, insertPercent, removePercent] = numbers.map(Number);
const handle = name === MapName.Tree ? BTTree.create().handle : undefined;
const stop = new Int32Array(new SharedArrayBuffer(4));
/** They live from run to run, since each has to compile its own code. */
const workers: Worker[] = [];
let seed = 1;

async function runFor(threads: readonly Worker[], ms: number): Promise<Tally[]> {
  Atomics.store(stop, 0, 0);
  const finished = threads.map(async (worker): Promise<Tally> => {
    worker.postMessage(++seed);
    return (await once(worker, 'message'))[0];
  });
  await sleep(ms);
  Atomics.store(stop, 0, 1);
  return Promise.all(finished);
}

/** The first one fills the map. Each then runs alone for a while, which leaves its compiler a core. */
async function addWorker(): Promise<void> {
  const workload = { keys, prefill: workers.length === 0 ? prefill : 0, insertPercent, removePercent };
  const workerData: ThreadData = { name, handle, stop, ...workload };
  const worker = new Worker(new URL('./node-thread.js', import.meta.url), { workerData });
  workers.push(worker);
  await once(worker, 'message');
  await runFor([worker], WARM_UP_MS);
}

async function trial(threads: number, ms: number): Promise<number[]> {
  if (threads > 1 && handle === undefined) throw new Error(`threads cannot share ${name}`);
  while (workers.length < threads) await addWorker();
  const start = performance.now();
  const tallies = await runFor(workers.slice(0, threads), ms);
  const seconds = (performance.now() - start) / 1000;
  const total = (field: keyof Tally): number => sum(tallies.map((tally) => tally[field]));
  return [
    total('operations'),
    seconds,
    ...(['probes', 'hits', 'wrong', 'retries', 'fallbacks'] as const).map(total),
  ];
}

await addWorker();
console.log('ready');
for await (const line of createInterface(process.stdin)) {
  const [threads, ms] = line.split(' ').map(Number);
  console.log((await trial(threads, ms)).join(' '));
}
await Promise.all(workers.map((worker) => worker.terminate()));
