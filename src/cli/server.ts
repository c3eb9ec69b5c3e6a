/** A whole server: the store and both fronts, started and stopped in the right order. */

import type { Logger } from 'pino';
import { HttpServer } from '../http/http-server.js';
import { NO_LOG } from '../log/commit-log.js';
import { RpcServer } from '../rpc/rpc-server.js';
import { Service } from '../store/service.js';
import { Store } from '../store/store.js';
import type { Config } from './config.js';
import { UserError } from './user-error.js';
import { VERSION } from './version.js';

/** How long clients get to take their last replies. Docker waits ten seconds before it kills. */
const GRACE_MS = 3000;

export class Server {
  readonly store: Store;
  httpPort = 0;
  rpcPort = 0;
  readonly #config: Config;
  readonly #http: HttpServer;
  readonly #rpc: RpcServer;

  constructor(config: Config, logger: Logger, onFailure: (cause: Error) => void) {
    this.#config = config;
    this.store = new Store({ ...config, log: NO_LOG, onFailure });
    const service = new Service(this.store, logger, { version: VERSION, durability: config.durability });
    this.#http = new HttpServer(service);
    this.#rpc = new RpcServer(service);
  }

  async start(): Promise<void> {
    await this.store.start();
    this.httpPort = await this.#listen(this.#http, this.#config.httpPort, '--http-port');
    this.rpcPort = await this.#listen(this.#rpc, this.#config.rpcPort, '--rpc-port');
  }

  async stop(): Promise<void> {
    await Promise.all([this.#http.close(GRACE_MS), this.#rpc.close(GRACE_MS)]);
    await this.store.close();
  }

  async #listen(front: HttpServer | RpcServer, port: number, flag: string): Promise<number> {
    const { host } = this.#config;
    try {
      return await front.listen(host, port);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const cause = code === 'EADDRINUSE' ? `the port is in use; choose another with ${flag}` : message;
      throw new UserError(`cannot listen on ${host} port ${port}: ${cause}`);
    }
  }
}
