/** Where batches of effects become durable, in order, before anyone sees them. */
export interface CommitLog {
  /**
   * Appends the effects of one or more whole commits, the last of which has `revision`. Only one append runs
   * at a time, and `effects` is borrowed until it settles.
   *
   * It rejects with a `BtkvError` when the batch is certainly not in the log, and later appends may be tried.
   * Any other error leaves the outcome unknown, and the store stops.
   */
  append(effects: Uint8Array, revision: number): Promise<void>;
  close(): Promise<void>;
}

/** `--durability none`: a batch is as durable as it will ever be. */
export const NO_LOG: CommitLog = {
  append: async () => {},
  close: async () => {},
};
