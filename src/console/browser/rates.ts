/** What happened between two readings of the server's cumulative statistics. */

export interface Stats {
  readonly version: string;
  readonly durability: string;
  readonly uptimeMs: number;
  readonly connections: number;
  readonly revision: number;
  readonly entries: number;
  readonly memory: {
    readonly usedBytes: number;
    readonly residentBytes: number;
    readonly limitBytes: number;
  };
  readonly partitions: readonly { readonly entries: number }[];
  readonly requests: { readonly count: number; readonly errors: number };
  /** `counts` has one more element than `boundsMs`, for the samples above the last bound. */
  readonly latency: { readonly boundsMs: readonly number[]; readonly counts: readonly number[] };
  readonly cluster?: {
    readonly group: string;
    readonly role: string;
    readonly leader: string | null;
    readonly lag: number;
  };
}

/** Each is null where nothing is known. */
export interface Rates {
  readonly requests: number | null;
  readonly errors: number | null;
  readonly p50: number | null;
  readonly p99: number | null;
}

/** Takes the samples of a bucket as evenly spread, and those above the last bound as at it. */
function quantile(boundsMs: readonly number[], counts: readonly number[], share: number): number | null {
  let rank = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of counts.entries()) {
    const lower = boundsMs[bucket - 1] ?? 0;
    if (count > 0 && rank <= count) return lower + ((boundsMs[bucket] ?? lower) - lower) * (rank / count);
    rank -= count;
  }
  return null;
}

export function ratesBetween(before: Stats | undefined, after: Stats): Rates {
  // A restart sets the counters back.
  if (!before || after.uptimeMs <= before.uptimeMs || after.requests.count < before.requests.count)
    return { requests: null, errors: null, p50: null, p99: null };
  const seconds = (after.uptimeMs - before.uptimeMs) / 1000;
  const counts = after.latency.counts.map((count, bucket) => count - before.latency.counts[bucket]);
  return {
    requests: (after.requests.count - before.requests.count) / seconds,
    errors: (after.requests.errors - before.requests.errors) / seconds,
    p50: quantile(after.latency.boundsMs, counts, 0.5),
    p99: quantile(after.latency.boundsMs, counts, 0.99),
  };
}
