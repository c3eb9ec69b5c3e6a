import type { MsgpackEntries } from '../../protocol/msgpack-entries.js';
import { TXN } from '../../protocol/requests.js';
import { checkRight, Right } from '../service/access.js';
import type { Service } from '../service/service.js';
import { FORMATS } from '../store/formats.js';
import type { Store } from '../store/store.js';
import { type Transaction, toTransaction } from '../store/transaction.js';
import { GroupGate } from './group-gate.js';
import { HOW_TO_AUTHENTICATE, type Intake } from './intake.js';
import type { Replies } from './replies.js';
import type { Request } from './request.js';
import { Subscriptions } from './subscriptions.js';

/** What a method may know of its connection. */
export class Session {
  readonly store: Store;
  readonly subscriptions: Subscriptions;
  /** Null on a single node. */
  readonly gate: GroupGate | null;
  /** The backup that this connection is reading. */
  backup: AsyncGenerator<Uint8Array> | null = null;
  right: Right;
  format: 'msgpack' | 'msgpackBinKeys' = 'msgpack';
  /** That format itself. */
  entries: MsgpackEntries = FORMATS.msgpack;

  constructor(
    readonly service: Service,
    readonly replies: Replies,
    readonly intake: Intake,
  ) {
    this.store = service.store;
    this.subscriptions = new Subscriptions(this.store, replies);
    this.gate = service.group && new GroupGate(service.group);
    this.right = service.access.anonymous;
    intake.isStranger = this.right === Right.None;
  }

  /** Without a token it keeps the right it has, which must not be none. */
  authenticate(token: string | undefined): void {
    if (token !== undefined) this.right = this.service.access.rightOf(token);
    this.require(Right.Read);
    this.intake.isStranger = false;
  }

  /** False when a read must wait for etcd's word. */
  mayRead(stale: boolean | undefined): boolean {
    return this.gate === null || this.gate.isFresh(stale === true);
  }

  /** Reads a transaction, which needs the right to write only if it does. */
  readTransaction(request: Request): Transaction {
    const transaction = toTransaction(request.options(TXN));
    if (transaction.writes) this.require(Right.Write);
    return transaction;
  }

  /** Lets go of what the store holds for this connection. */
  end(): void {
    this.subscriptions.removeAll();
    this.backup?.return(undefined).catch(() => {});
  }

  require(right: Right): void {
    checkRight(this.right, right, HOW_TO_AUTHENTICATE);
  }
}
