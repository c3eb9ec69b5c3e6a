/** What the kernel imports. ../kernel.ts provides it. */

/** The byte at which the heap's near segments start. */
export declare const nearStart: usize;

// The functions of the same names in keys.ts and records.ts, for a record that is not near or a key that is long.
export declare function farCompare(path: i32, record: i32): i32;
export declare function farKeyHead(path: i32, prefixLength: i32): i32;
export declare function farHeadOf(record: i32, prefixLength: i32): i32;
export declare function farVersionOf(record: i32): f64;
export declare function farDeadlineOf(record: i32): f64;

/** How many leading bytes the keys of two records share. */
export declare function sharedBetween(record: i32, other: i32): i32;
export declare function holdSeparator(record: i32): void;
export declare function releaseSeparator(record: i32): void;
