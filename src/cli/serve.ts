import { isIPv6 } from 'node:net';
import { type ServeFlags, toConfig } from './config.js';
import { createLogger } from './logger.js';
import { Server } from './server.js';

/** Runs a server until a signal stops it. */
export async function serve(flags: ServeFlags): Promise<void> {
  const config = toConfig(flags);
  const logger = await createLogger(config.logLevel);
  const die = (err: unknown): never => {
    logger.fatal({ err }, 'the server cannot go on');
    process.exit(1);
  };
  process.on('uncaughtException', die);
  const signalled = new Promise<string>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, resolve);
  });

  const server = new Server(config, logger, die);
  await server.start();
  const { workers, maxMemory, durability } = config;
  const host = isIPv6(config.host) ? `[${config.host}]` : config.host;
  const addresses = { http: `http://${host}:${server.httpPort}`, rpc: `${host}:${server.rpcPort}` };
  logger.info({ ...addresses, workers, maxMemory, durability }, 'ready');

  logger.info({ signal: await signalled }, 'stopping');
  await server.stop();
  logger.info('stopped');
}
