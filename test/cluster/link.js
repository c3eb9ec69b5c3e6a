import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP link on loopback that can lose what it carries, without a word to either end. */
export class Link {
  /** The bytes that may still pass in each direction. */
  #allowance = { requests: Number.POSITIVE_INFINITY, replies: Number.POSITIVE_INFINITY };
  #onLoss = () => {};
  #sockets = new Set();
  /** Those that have lost bytes, and so can carry nothing further. */
  #broken = new Set();
  #server;

  static async to(port) {
    const link = new Link();
    link.#server = createServer({ noDelay: true }, (near) => {
      const far = connect({ port, host: '127.0.0.1', noDelay: true });
      link.#carry(near, far, 'requests');
      link.#carry(far, near, 'replies');
    });
    await once(link.#server.listen(0, '127.0.0.1'), 'listening');
    link.port = link.#server.address().port;
    return link;
  }

  /** Loses all `requests` or all `replies` after the next `bytes`. Resolves at the first loss. */
  drop(direction, bytes = 0) {
    this.#allowance[direction] = bytes;
    return new Promise((resolve) => {
      this.#onLoss = resolve;
    });
  }

  heal() {
    this.#allowance = { requests: Number.POSITIVE_INFINITY, replies: Number.POSITIVE_INFINITY };
    for (const socket of this.#broken) socket.destroy();
    this.#broken.clear();
  }

  close() {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #carry(from, to, direction) {
    this.#sockets.add(from);
    from.on('error', () => {});
    from.on('close', () => {
      this.#sockets.delete(from);
      to.end();
    });
    from.on('data', (chunk) => {
      this.#allowance[direction] -= chunk.length;
      if (this.#allowance[direction] >= 0) return to.write(chunk);
      this.#broken.add(from);
      this.#onLoss();
    });
  }
}
