/** Where everything lies in the page kernel's memory, in bytes. Both the kernel and its host are compiled with this. */

export const enum Area {
  // What a call of `encode` did, besides the entries that it returns.
  OutputBytes = 0,
  /** Of the keys, and of the values unless they were left out. */
  EntryBytes = 4,
  LastKeyLength = 8,
  /** 1 if it stopped because a run was used up, so that new runs may take it further. */
  NeedsRuns = 12,
  /** A `RunState` for each run. */
  States = 16,
  /** The key at which the range ends, and that of the last entry. */
  End = 1024,
  LastKey = 2560,
  /** The runs, and then the output. */
  Runs = 4096,
}

export const enum RunState {
  /** The next record. */
  At = 0,
  End = 4,
  /** How many records have been encoded. */
  Taken = 8,
  Bytes = 12,
}

export const enum Option {
  Reverse = 1,
  KeysOnly = 2,
  KeysAsBin = 4,
}
