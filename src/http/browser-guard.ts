/** Keeps web pages in the user's browser away from a server that has no token. */

import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { BtkvError } from '../../protocol/errors.js';

export interface HostRules {
  readonly host: string;
  readonly allowAnonymous?: boolean;
  readonly allowedHosts?: readonly string[];
}

/** Names that public DNS cannot serve, as containers and clusters use them. */
const PRIVATE_NAME = /^[^.]+$|\.(local|internal|svc)$/;

export class BrowserGuard {
  readonly #names: ReadonlySet<string>;
  readonly #allowsPrivateNames: boolean;
  /** The last Host header that passed. */
  #known: string | undefined;

  constructor({ host, allowAnonymous = false, allowedHosts = [] }: HostRules) {
    this.#names = new Set(['localhost', host, ...allowedHosts].map((name) => name.toLowerCase()));
    this.#allowsPrivateNames = allowAnonymous;
  }

  check({ host, origin, 'sec-fetch-site': site }: IncomingHttpHeaders): void {
    // A page can point a name of its own at this address, and would then count as the same origin.
    if (host !== undefined && host !== this.#known) {
      if (!this.#isOurs(host)) {
        throw new BtkvError(
          'forbidden',
          'without a token, this Host is refused; list it in --allowed-hosts or set --token',
        );
      }
      this.#known = host;
    }
    const isForeign = origin !== undefined && origin.replace(/^https?:\/\//, '') !== host?.toLowerCase();
    if (isForeign || site === 'cross-site' || site === 'same-site') {
      throw new BtkvError('forbidden', 'without a token, requests from other web origins are refused');
    }
  }

  #isOurs(host: string): boolean {
    const name = host
      .toLowerCase()
      .replace(/:\d*$/, '')
      .replace(/^\[(.*)\]$|\.$/, '$1');
    if (isIP(name) !== 0 || this.#names.has(name) || name.endsWith('.localhost')) return true;
    return this.#allowsPrivateNames && PRIVATE_NAME.test(name);
  }
}
