/**
 * Each map runs in a process of its own, and every harness speaks the same lines.
 *
 * Its last arguments are `keys prefill insertPercent removePercent`. It inserts `prefill` distinct keys in a
 * random order, each with itself as its value, and prints `ready`. For each line `threads milliseconds` it runs
 * that many threads on the map, and prints `operations seconds probes hits wrong retries fallbacks`. Probes are
 * searches and removals, hits those that found their key, and wrong those that found another value.
 */

import { createInterface } from 'node:readline';
import { Child, type Command } from '../host.js';
import type { Workload } from './experiment.js';

export interface Tally {
  operations: number;
  probes: number;
  hits: number;
  wrong: number;
  retries: number;
  fallbacks: number;
}

export interface Trial extends Tally {
  readonly seconds: number;
}

const OVERTIME_MS = 120_000;
const HIT_RATE_TOLERANCE = 0.05;

/** Throws unless the map gave right values, and found keys as often as its workload implies. */
export function parseTrial(line: string, { keys, prefill }: Workload): Trial {
  const numbers = line.split(' ').map(Number);
  if (numbers.length !== 7 || !numbers.every(Number.isFinite)) throw new Error(`not a trial: ${line}`);
  const [operations, seconds, probes, hits, wrong, retries, fallbacks] = numbers;
  if (wrong > 0) throw new Error(`${wrong} operations found a wrong value`);
  const isPlausible =
    prefill === keys ? hits === probes : Math.abs(hits / probes - prefill / keys) <= HIT_RATE_TOLERANCE;
  if (probes === 0 || !isPlausible) {
    throw new Error(
      `${hits} of ${probes} operations found their key, with ${prefill} of ${keys} keys present`,
    );
  }
  return { operations, seconds, probes, hits, wrong, retries, fallbacks };
}

export class Harness {
  readonly #child: Child;
  readonly #lines: AsyncIterator<string>;

  private constructor(
    readonly name: string,
    readonly workload: Workload,
    child: Child,
  ) {
    this.#child = child;
    this.#lines = createInterface(child.process.stdout)[Symbol.asyncIterator]();
    // A harness that has died is reported by the next read.
    child.process.stdin.on('error', () => child.kill());
  }

  static async start(name: string, command: Command, workload: Workload): Promise<Harness> {
    const { keys, prefill, insertPercent, removePercent } = workload;
    const args = [...command.args, ...[keys, prefill, insertPercent, removePercent].map(String)];
    const harness = new Harness(name, workload, await Child.start({ ...command, args }));
    const line = await harness.#read(0);
    if (line !== 'ready') throw new Error(`${name} printed ${line}`);
    return harness;
  }

  async run(threads: number, seconds: number): Promise<Trial> {
    const ms = Math.round(seconds * 1000);
    this.#child.process.stdin.write(`${threads} ${ms}\n`);
    const line = await this.#read(ms);
    try {
      return parseTrial(line, this.workload);
    } catch (cause) {
      throw new Error(`${this.name} on ${threads} threads: ${(cause as Error).message}`, { cause });
    }
  }

  stop(): Promise<void> {
    return this.#child.stop();
  }

  async #read(ms: number): Promise<string> {
    const timer = setTimeout(() => this.#child.kill(), ms + OVERTIME_MS);
    const { done, value } = await this.#lines.next();
    clearTimeout(timer);
    if (!done) return value;
    await this.stop();
    throw new Error(`${this.name} hung or ended: ${this.#child.output}`);
  }
}
