import type { Service } from '../store/service.js';
import type { Store } from '../store/store.js';
import type { Replies } from './replies.js';

/** What a method may know of its connection. */
export class Session {
  readonly store: Store;
  format: 'msgpack' | 'msgpackBinKeys' = 'msgpack';

  constructor(
    readonly service: Service,
    readonly replies: Replies,
  ) {
    this.store = service.store;
  }
}
