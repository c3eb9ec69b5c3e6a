import { setFlagsFromString } from 'node:v8';
import { hostAndPort } from './address.js';
import { type ServeFlags, toConfig } from './config.js';
import { createLogger } from './logger.js';
import { Server } from './server.js';

/**
 * A request passes through many small functions, and V8's usual budgets leave most of them as calls. This comes
 * after the start, since changing a flag makes V8 reject the cached code of Node's own modules.
 */
function inlineMore(): void {
  setFlagsFromString('--max-inlined-bytecode-size=1000');
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=3000');
}

/** Runs a server until `stopSignal` names the signal that stops it. */
export async function serve(flags: ServeFlags, stopSignal: Promise<string>): Promise<void> {
  const config = toConfig(flags);
  const logger = await createLogger(config.logLevel);
  const die = (err: unknown): never => {
    logger.fatal({ err }, 'the server cannot go on');
    process.exit(1);
  };
  process.on('uncaughtException', die);

  const server = await Server.listen(config, logger, die);
  const { host, workers, maxMemory, durability } = config;
  const addresses = {
    http: `${config.tls ? 'https' : 'http'}://${hostAndPort(host, server.httpPort)}`,
    rpc: hostAndPort(host, server.rpcPort),
  };
  logger.info({ ...addresses, workers, maxMemory, durability }, 'listening');
  const served = server.start().then(({ running }) => {
    inlineMore();
    const { revision, entries } = server.store.stats();
    if (server.store.isAvailable) logger.info({ ...addresses, revision, entries }, 'ready');
    return running.then(() => stopSignal);
  });

  logger.info({ signal: await Promise.race([served, stopSignal]) }, 'stopping');
  await server.stop();
  logger.info('stopped');
}
