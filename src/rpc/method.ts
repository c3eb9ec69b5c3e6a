import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { Request } from './request.js';
import type { Session } from './session.js';

/** What a method's first parameter is, which tells the lookahead what to fetch. */
export const enum FirstParam {
  Other,
  /** A key that the method looks up. */
  Key,
  /** A key that it usually does not. */
  BlindKey,
  /** A key or nil, whose successor it looks for. */
  KeyBefore,
  /** A key or nil, whose predecessor it looks for. */
  KeyAfter,
}

export const enum Touches {
  Nothing,
  /** It reads one key, and sees to its own order after the connection's writes. */
  OneKey,
  /** It may read any key, so it waits for the connection's writes. */
  Range,
  Writes,
  /** A transaction, which needs the right to write only if it does. */
  Anything,
  /** A write from another node's HTTP port. Later requests do not wait for it. */
  Relay,
}

export const enum Step {
  /** The result is written, and may be sent. */
  Done,
  /** The result is written, but rests on writes in flight. */
  Decided,
  /** Nothing happened. Run the request again when the store has moved on. */
  Retry,
  /** Nothing happened. Run it again once etcd has confirmed that this node is current. */
  Unconfirmed,
  /** Nothing happened. Run it again when an earlier request has its reply. */
  Blocked,
  /** It has gone to the leader, and its reply is seen to. */
  Detached,
}

export interface Method {
  readonly name: string;
  /** For error messages. The first `required` must be there. */
  readonly params: readonly string[];
  readonly required: number;
  readonly first: FirstParam;
  readonly touches: Touches;
  /** Whether a request, read as far as its key, commits whatever the store holds. */
  readonly isBlind: (request: Request) => boolean;
  /** Writes the result to `out`, or promises its bytes. */
  readonly run: (request: Request, session: Session, out: ByteWriter) => Step | Promise<Uint8Array>;
}
