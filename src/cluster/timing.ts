/** These decide how soon a fault is noticed. No promise rests on them. */

/** How often a node renews its lease, announces what it holds, and looks at etcd unprompted. */
export const TICK_MS = 500;
/** The pause before a call that got no answer goes to the next etcd member. */
export const RETRY_MS = 100;
/** A node that has had no word from etcd for this long is cut off: it refuses requests at once, and stops leading. */
export const PATIENCE_MS = 3000;
/** A dead leader is replaced this long after its last renewal. */
export const LEASE_SECONDS = 3;
