/** btkv beside Redis, on the same data, in alternating runs. docs/performance.md has the method. */

import { BtkvDialect } from './btkv-dialect.js';
import { Dataset } from './dataset.js';
import { type Dialect, Op } from './dialect.js';
import { generate, type Work } from './generator.js';
import { type Peer, startBtkv, startRedis } from './peer.js';
import { RedisDialect } from './redis-dialect.js';
import { Fill, Uniform } from './works.js';

const ENTRIES = 1_000_000;
const RUNS = 5;
const RUN_SECONDS = 2;
const FILL_SECONDS = 120;

type Target = readonly [Peer, Dialect];

async function rate([peer, dialect]: Target, work: Work, limit: number): Promise<number> {
  const { operations, seconds } = await generate({
    port: peer.port,
    dialect,
    work,
    connections: 16,
    depth: 64,
    seconds: limit,
  });
  return operations / seconds;
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function compare(name: string, op: Op, targets: readonly Target[]): Promise<void> {
  const rates: number[][] = targets.map(() => []);
  for (let run = 0; run < RUNS; run++) {
    for (const [i, target] of targets.entries())
      rates[i].push(await rate(target, new Uniform(op, ENTRIES), RUN_SECONDS));
  }
  const [ours, theirs] = rates.map(median);
  console.log(
    `${name}: btkv ${Math.round(ours)}/s, Redis ${Math.round(theirs)}/s, ${(ours / theirs).toFixed(2)} ×`,
  );
}

const data = new Dataset(ENTRIES);
const redis = await startRedis();
const btkv: Target = [await startBtkv(), new BtkvDialect(data)];
const strings: Target = [redis, new RedisDialect(data, false)];
const sortedSet: Target = [redis, new RedisDialect(data, true)];
for (const target of [btkv, strings, sortedSet]) await rate(target, new Fill(0, ENTRIES), FILL_SECONDS);

await compare('get', Op.Get, [btkv, strings]);
await compare('put', Op.Put, [btkv, strings]);
await compare('next', Op.Next, [btkv, sortedSet]);

const before = btkv[0].residentBytes;
await rate(btkv, new Fill(ENTRIES, 2 * ENTRIES), FILL_SECONDS);
console.log(`memory: ${Math.round((btkv[0].residentBytes - before) / ENTRIES)} bytes for each further entry`);
await Promise.all([btkv[0].stop(), redis.stop()]);
