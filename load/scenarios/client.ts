/** Each store through its usual Node client, on one connection. Here the client's own cost is what is measured. */

import { Redis } from 'ioredis';
import { viewOf } from '../../protocol/slice.js';
import { connect } from '../../src/client/client.js';
import { callLoop } from '../generator/calls.js';
import { uniform } from '../generator/keys.js';
import { STANDARD_DATA as DATA, type Loaded } from '../lab.js';
import { BTKV } from '../servers/btkv.js';
import { REDIS } from '../servers/redis.js';
import { type Contender, race, versus } from './race.js';
import type { Scenario } from './scenario.js';

const IN_FLIGHT = 1000;

/** The values are stored as bytes, so both clients give a Buffer. */
function check(index: number, value: unknown): void {
  if (!(value instanceof Uint8Array) || DATA.indexOfValue(viewOf(value), 0, value.length) !== index)
    throw new Error(`entry ${index} came back wrong`);
}

function gets({ server, count }: Loaded, get: (index: number) => Promise<void>): Contender {
  const keys = uniform(count);
  return {
    name: server.product.name,
    server,
    run: (seconds) => callLoop(IN_FLIGHT, seconds, () => get(keys())),
  };
}

export const CLIENT: Scenario = {
  name: 'client',
  about: 'get with 1,000 calls in flight: btkv/client, and ioredis with auto-pipelining',
  unit: 'ops/s',
  goals: [versus(REDIS, 1)],
  async run(lab) {
    const btkv = await lab.load(BTKV);
    const peers = await lab.available([REDIS], async (product) => {
      const loaded = await lab.load(product);
      const options = { host: '127.0.0.1', port: loaded.port, enableAutoPipelining: true, lazyConnect: true };
      return { loaded, redis: new Redis(options) };
    });
    const db = await connect(`127.0.0.1:${btkv.port}`);
    try {
      return await race(lab, [
        gets(btkv, (index) => db.get(DATA.keyText(index)).then((entry) => check(index, entry?.value))),
        ...peers.map(({ loaded, redis }) =>
          gets(loaded, (index) => redis.getBuffer(DATA.keyText(index)).then((value) => check(index, value))),
        ),
      ]);
    } finally {
      for (const { redis } of peers) redis.disconnect();
      await db.close();
    }
  },
};
