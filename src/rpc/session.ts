import { checkRight, Right } from '../service/access.js';
import type { Service } from '../service/service.js';
import type { Store } from '../store/store.js';
import { HOW_TO_AUTHENTICATE, type Intake } from './intake.js';
import type { Replies } from './replies.js';
import { Subscriptions } from './subscriptions.js';

/** What a method may know of its connection. */
export class Session {
  readonly store: Store;
  readonly subscriptions: Subscriptions;
  right: Right;
  format: 'msgpack' | 'msgpackBinKeys' = 'msgpack';

  constructor(
    readonly service: Service,
    readonly replies: Replies,
    readonly intake: Intake,
  ) {
    this.store = service.store;
    this.subscriptions = new Subscriptions(this.store, replies);
    this.right = service.access.anonymous;
    intake.isStranger = this.right === Right.None;
  }

  /** Without a token it keeps the right it has, which must not be none. */
  authenticate(token: string | undefined): void {
    if (token !== undefined) this.right = this.service.access.rightOf(token);
    this.require(Right.Read);
    this.intake.isStranger = false;
  }

  require(right: Right): void {
    checkRight(this.right, right, HOW_TO_AUTHENTICATE);
  }
}
