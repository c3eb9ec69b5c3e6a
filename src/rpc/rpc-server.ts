import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import type { Service } from '../store/service.js';
import { Connection } from './connection.js';
import { Request } from './request.js';

/** The MessagePack-RPC front. */
export class RpcServer {
  readonly #server: Server;
  readonly #connections = new Set<Connection>();

  constructor(service: Service) {
    const requests = service.store.lookahead.lanes.map((lane) => new Request(lane));
    // Half-open, so that a client may send its requests, shut its side and still get the replies.
    this.#server = createServer({ allowHalfOpen: true, noDelay: true, keepAlive: true }, (socket) => {
      const connection = new Connection(socket, service, requests);
      this.#connections.add(connection);
      socket.on('close', () => this.#connections.delete(connection));
    });
  }

  async listen(host: string, port: number): Promise<number> {
    await once(this.#server.listen({ host, port, backlog: 4096 }), 'listening');
    return (this.#server.address() as AddressInfo).port;
  }

  /** Answers the requests under way and closes every connection, by force after `graceMs`. */
  async close(graceMs: number): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const connection of this.#connections) connection.close();
    const timer = setTimeout(() => {
      for (const connection of this.#connections) connection.destroy();
    }, graceMs);
    await closed;
    clearTimeout(timer);
  }
}
