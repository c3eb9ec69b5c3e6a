import { expiry } from './expiry.js';
import { keysAndValues } from './keys-and-values.js';
import { model } from './model.js';
import { ranges } from './ranges.js';
import { transactions } from './transactions.js';
import { watches } from './watches.js';
import { writes } from './writes.js';

/**
 * What every btkv must do, whatever the protocol or deployment. `open(t)` gives an empty store, as `db`, and
 * the same store over the other protocol, as `other`.
 */
export function contract(open) {
  keysAndValues(open);
  ranges(open);
  writes(open);
  transactions(open);
  expiry(open);
  watches(open);
  model(open);
}
