/** The two ways to drive a server: as fast as it answers, or at a fixed rate whether it answers or not. */

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Histogram, sum } from '../statistics.js';
import { Connection, type Endpoint, Run } from './connection.js';
import type { Work } from './work.js';

export interface Outcome {
  readonly operations: number;
  readonly seconds: number;
  readonly latency: Histogram;
  /** The CPU time of this whole process meanwhile. */
  readonly generatorSeconds: number;
}

export interface SocketOutcome extends Outcome {
  readonly reads: Histogram;
  readonly writes: Histogram;
}

export interface Shape {
  readonly connections: number;
  readonly depth: number;
}

/** How long replies may take once the last request is out. */
const OVERTIME_MS = 30_000;
/** Few enough for any server's listen backlog. */
const CONNECTS_AT_ONCE = 100;
/** The kernel completes a connection before the server takes it. That wait is no part of a request. */
const ACCEPT_MS = 20;
const OPEN_SHAPE: Shape = { connections: 16, depth: 8192 };
/** Timers are up to a millisecond late, which would hide the server's latency. So the open loop naps and polls. */
const NAP_MS = 0.02;
const NAP_WORD = new Int32Array(new SharedArrayBuffer(4));

/** Starts a stopwatch for the time and the CPU time of this process. */
export function stopwatch(): () => Pick<Outcome, 'seconds' | 'generatorSeconds'> {
  const cpu = process.cpuUsage();
  const start = performance.now();
  return () => {
    const { user, system } = process.cpuUsage(cpu);
    return { seconds: (performance.now() - start) / 1000, generatorSeconds: (user + system) / 1e6 };
  };
}

/** `drive` sends the requests, and should stop once `isBroken`. The run ends when all of them are answered. */
async function conduct(
  run: Run,
  drive: (connections: readonly Connection[], isBroken: () => boolean) => Promise<void> | void,
): Promise<SocketOutcome> {
  const connections: Connection[] = [];
  const hangUp = (): void => {
    for (const connection of connections) connection.close();
  };
  let timer: NodeJS.Timeout | undefined;
  let isBroken = false;
  try {
    while (connections.length < run.connections) {
      const connection = new Connection(run, connections.length);
      connection.closed.catch(() => (isBroken = true));
      const count = connections.push(connection);
      if (count % CONNECTS_AT_ONCE === 0 || count === run.connections) {
        await Promise.all(connections.map(({ connected }) => connected));
        await sleep(ACCEPT_MS);
      }
    }
    const elapsed = stopwatch();
    await drive(connections, () => isBroken);
    run.isEnding = true;
    for (const connection of connections) connection.flush();
    timer = setTimeout(hangUp, Math.max(run.refillUntil - performance.now(), 0) + OVERTIME_MS);
    await Promise.all(connections.map(({ closed }) => closed));
    const { reads, writes } = run;
    const operations = sum(connections.map(({ completed }) => completed));
    return { ...elapsed(), operations, reads, writes, latency: Histogram.merge([reads, writes]) };
  } finally {
    clearTimeout(timer);
    hangUp();
  }
}

/** Each connection keeps `depth` requests in flight, for `seconds` or until the work is done. */
export function closedLoop(
  endpoint: Endpoint,
  work: Work,
  shape: Shape,
  seconds: number,
): Promise<SocketOutcome> {
  const run = new Run(endpoint, work, shape.connections, shape.depth);
  return conduct(run, (connections) => {
    const now = performance.now();
    run.refillUntil = now + seconds * 1000;
    for (const connection of connections) {
      for (let slot = 0; slot < shape.depth; slot++) connection.send(slot, now);
    }
  });
}

/**
 * Sends `rate` requests a second until `during` has ended. A latency counts from when its request was due, not
 * from when it left, so a stall is charged to every request that it held up.
 */
export function openLoop(
  endpoint: Endpoint,
  work: Work,
  rate: number,
  during: () => Promise<unknown>,
): Promise<SocketOutcome> {
  const { connections: count, depth } = OPEN_SHAPE;
  return conduct(new Run(endpoint, work, count, depth), async (connections, isBroken) => {
    let isOver = false;
    const activity = during();
    const finish = (): void => {
      isOver = true;
    };
    activity.then(finish, finish);
    const start = performance.now();
    const dueAt = (request: number): number => start + (request * 1000) / rate;
    for (let sent = 0; !isBroken(); await nextTurn()) {
      const isAwaiting = connections.some(({ inFlight }) => inFlight > 0);
      const untilDue = dueAt(sent) - performance.now();
      Atomics.wait(NAP_WORD, 0, 0, isAwaiting ? Math.min(NAP_MS, untilDue) : untilDue);
      for (const now = performance.now(); dueAt(sent) <= now; sent++) {
        connections[sent % count].send(Math.floor(sent / count) % depth, dueAt(sent));
      }
      for (const connection of connections) connection.flush();
      if (isOver) return void (await activity);
    }
  });
}
