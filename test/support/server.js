import { pino } from 'pino';
import { toConfig } from '../../dist/src/cli/config.js';
import { Server } from '../../dist/src/cli/server.js';
import { checkTree } from '../../dist/src/tree/checker.js';
import { HttpDriver } from './http-driver.js';
import { RpcDriver } from './rpc-driver.js';

/**
 * A real server in this process, on free loopback ports, with a driver for each protocol. When the test ends
 * it is stopped, its trees are checked, and anything it logged as an error fails the test.
 */
export async function startServer(t, flags = {}) {
  const errors = [];
  const logger = pino({ level: 'error' }, { write: (line) => errors.push(line) });
  const defaults = {
    host: '127.0.0.1',
    httpPort: 0,
    rpcPort: 0,
    durability: 'none',
    workers: 1,
    maxMemory: 2 ** 30,
  };
  const server = new Server(toConfig({ ...defaults, ...flags }), logger, (cause) => {
    throw cause;
  });
  await server.start();
  const drivers = [];
  const track = (driver) => drivers[drivers.push(driver) - 1];
  const connect = (protocol = 'rpc') =>
    track(protocol === 'rpc' ? new RpcDriver(server.rpcPort) : new HttpDriver(server.httpPort));
  let stopping;
  const stop = async () => {
    for (const driver of drivers) driver.close();
    await server.stop();
    for (const tree of server.store.partitions.trees) checkTree(tree);
    if (errors.length > 0) throw new Error(errors.join(''));
  };
  const stopOnce = () => {
    stopping ??= stop();
    return stopping;
  };
  t.after(stopOnce);
  return { server, store: server.store, connect, stop: stopOnce, rpc: connect('rpc'), http: connect('http') };
}
