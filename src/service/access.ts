import { hash, timingSafeEqual } from 'node:crypto';
import { BtkvError } from '../../protocol/errors.js';

/** Each includes those before it. */
export const enum Right {
  None,
  Read,
  Write,
}

export interface Tokens {
  readonly token?: string;
  readonly readToken?: string;
}

/** Digests have one length, so comparing them tells nothing of a token's. */
function digest(token: string): Buffer {
  return hash('sha256', token, 'buffer');
}

/** Who may do what. */
export class Access {
  /** The right of a caller without a token. */
  readonly anonymous: Right;
  readonly #digests: readonly (readonly [Buffer, Right])[];

  constructor({ token, readToken }: Tokens) {
    const given = [
      [readToken, Right.Read],
      [token, Right.Write],
    ] as const;
    this.#digests = given.flatMap(([secret, right]) =>
      secret === undefined ? [] : [[digest(secret), right] as const],
    );
    this.anonymous = this.#digests.length === 0 ? Right.Write : Right.None;
  }

  /** Throws for a wrong token. A server that has none ignores any. */
  rightOf(token: string | undefined): Right {
    if (token === undefined || this.anonymous !== Right.None) return this.anonymous;
    const offered = digest(token);
    let granted = Right.None;
    for (const [known, right] of this.#digests) if (timingSafeEqual(offered, known)) granted = right;
    if (granted === Right.None) throw new BtkvError('unauthorized', 'the token is wrong');
    return granted;
  }
}

/** `how` says how this protocol takes a token. */
export function checkRight(granted: Right, needed: Right, how: string): void {
  if (granted >= needed) return;
  if (granted === Right.None) throw new BtkvError('unauthorized', `this server needs a token: ${how}`);
  throw new BtkvError('forbidden', 'this token can only read');
}
