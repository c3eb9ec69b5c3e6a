/** A wait that doubles with each round up to `mostMs`. It is jittered so that clients do not return together. */
export function backoffMs(round: number, firstMs: number, mostMs: number): number {
  return Math.min(mostMs, firstMs * 2 ** round) * (0.5 + Math.random() / 2);
}
