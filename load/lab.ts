/** The servers of one benchmark run: started and loaded on demand, and shared while their content stays the same. */

import type { Endpoint } from './generator/connection.js';
import { type Keys, scattered } from './generator/keys.js';
import { closedLoop, type Shape } from './generator/loops.js';
import { Repeat } from './generator/works.js';
import { Child, MissingPeer } from './host.js';
import { type Product, Server, type SocketProduct } from './servers/server.js';
import { Dataset } from './wire/dataset.js';
import { Op } from './wire/dialect.js';

export interface Settings {
  readonly runs: number;
  readonly seconds: number;
  readonly entries: number;
  /** Requests a second, where the rate is fixed. */
  readonly rate: number;
}

export interface Setup {
  readonly durable?: boolean;
  readonly data?: Dataset;
  /** How many entries to load, if not `Settings.entries`. */
  readonly count?: number;
  /** A server for this scenario alone. A scenario that adds or removes keys needs one. */
  readonly own?: boolean;
  /** The number of the nth entry, if it is not n. Such a server is never shared. */
  readonly numbering?: (nth: number) => number;
}

export interface Loaded extends Endpoint {
  readonly server: Server;
  readonly count: number;
  /** The growth of resident memory over the second half of the load, for each entry of that half. */
  readonly bytesPerFurtherEntry: number;
}

export const STANDARD_DATA = new Dataset();
export const PIPELINED: Shape = { connections: 16, depth: 64 };
export const SINGLE: Shape = { connections: 16, depth: 1 };
const SWEEP_SECONDS = 600;

/** Does `op` for the next `times` of `keys`, with checked replies. */
export async function sweep(endpoint: Endpoint, op: Op, keys: Keys, times: number): Promise<void> {
  const work = new Repeat(op, 2 ** 30, keys).times(times);
  const { operations } = await closedLoop(endpoint, work, PIPELINED, SWEEP_SECONDS);
  if (operations !== times) throw new Error(`only ${operations} of ${times} entries were reached in time`);
}

export class Lab {
  /** What is missing for the current scenario, with how to install it. */
  readonly missing = new Set<string>();
  /** The versions of the peers that have run, by program. */
  readonly versions: Record<string, string> = {};
  readonly #shared = new Map<string, Loaded>();
  /** Servers that end with the current scenario. */
  readonly #own = new Set<Server>();

  constructor(readonly settings: Settings) {}

  /** An empty server for the current scenario. */
  async start(product: Product, durable = false): Promise<Server> {
    const server = await Server.start(product, durable);
    this.#own.add(server);
    if (product.version !== undefined) {
      this.versions[product.version.file] ??=
        /\d+\.\d+\.\d+/.exec(await Child.run(product.version))?.[0] ?? '';
    }
    return server;
  }

  async load(product: SocketProduct, setup: Setup = {}): Promise<Loaded> {
    const { durable = false, data = STANDARD_DATA, count = this.settings.entries, numbering } = setup;
    const isShared = !setup.own && numbering === undefined;
    const identity = [product.name, durable, data.keyText(0), data.valueBytes, count].join();
    const known = isShared ? this.#shared.get(identity) : undefined;
    if (known !== undefined) return known;

    const server = await this.start(product, durable);
    const endpoint = { port: server.place.port, dialect: product.dialect(data), data };
    const order = scattered(count);
    const keys = numbering === undefined ? order : () => numbering(order());
    const fill = async (entries: number): Promise<number> => {
      await sweep(endpoint, Op.Put, keys, entries);
      await server.settle();
      return server.child.residentBytes;
    };
    const half = count >> 1;
    const halfway = await fill(count - half);
    const loaded = {
      ...endpoint,
      server,
      count,
      bytesPerFurtherEntry: ((await fill(half)) - halfway) / half,
    };
    if (isShared) {
      this.#own.delete(server);
      this.#shared.set(identity, loaded);
    }
    return loaded;
  }

  /** Prepares each item in turn, and leaves out those whose peer is not installed. */
  async available<T, R>(items: readonly T[], prepare: (item: T) => Promise<R>): Promise<R[]> {
    const prepared: R[] = [];
    for (const item of items) {
      try {
        prepared.push(await prepare(item));
      } catch (error) {
        if (!(error instanceof MissingPeer)) throw error;
        this.missing.add(error.message);
      }
    }
    return prepared;
  }

  async endScenario(): Promise<void> {
    await Promise.all([...this.#own].map((server) => server.stop()));
    this.#own.clear();
    this.missing.clear();
  }

  /** Stops every server. The lab can be used again. */
  async clear(): Promise<void> {
    for (const { server } of this.#shared.values()) this.#own.add(server);
    this.#shared.clear();
    await this.endScenario();
  }
}
