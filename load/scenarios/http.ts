import { type HttpDialect, httpLoop } from '../generator/http.js';
import { uniform } from '../generator/keys.js';
import { projectPath } from '../host.js';
import { STANDARD_DATA as DATA, SINGLE } from '../lab.js';
import { BTKV } from '../servers/btkv.js';
import { ETCD, etcdGets, fillEtcd } from '../servers/etcd.js';
import { answersOk, type Place, type Product, type Server } from '../servers/server.js';
import { alsoByCpu, type Contender, race, versus } from './race.js';
import type { Scenario } from './scenario.js';

/** At these rates, V8 takes longer to see enough requests to compile their path. */
const WARM_UP_SECONDS = 5;

const EMPTY_ROUTE: Product = {
  name: 'empty Fastify route',
  command: ({ httpPort }) => ({
    file: process.execPath,
    args: [projectPath('dist/load/servers/empty-route.js'), `${httpPort}`],
    debianPackage: 'nodejs',
  }),
  isReady: ({ httpPort }) => answersOk(httpPort, '/v1/kv/any'),
};

function keyGets({ httpPort }: Place, expected: (index: number) => string): HttpDialect {
  return {
    request: (index) => `GET /v1/kv/${DATA.keyText(index)} HTTP/1.1\r\nHost: 127.0.0.1:${httpPort}\r\n\r\n`,
    isRight: (index, body) => body === expected(index),
  };
}

export const HTTP: Scenario = {
  name: 'http',
  about: 'HTTP get, not pipelined',
  unit: 'ops/s',
  goals: [...alsoByCpu(versus(EMPTY_ROUTE, 0.8, 0.95)), versus(ETCD, 4)],
  async run(lab) {
    const { entries } = lab.settings;
    const contender = (server: Server, dialect: HttpDialect): Contender => {
      const keys = uniform(entries);
      const { product, place } = server;
      const run = (seconds: number) => httpLoop(place.httpPort, dialect, keys, SINGLE.connections, seconds);
      return { name: product.name, server, run };
    };
    const { server: btkv } = await lab.load(BTKV);
    const empty = await lab.start(EMPTY_ROUTE);
    const etcd = await lab.available([ETCD], async (product) => {
      const server = await lab.start(product);
      await fillEtcd(server.place, DATA, entries);
      await server.settle();
      return contender(server, etcdGets(server.place, DATA));
    });
    const values = keyGets(btkv.place, (index) => DATA.valueText(index));
    const nothing = keyGets(empty.place, () => '');
    return race(lab, [contender(btkv, values), contender(empty, nothing), ...etcd], WARM_UP_SECONDS);
  },
};
