/** Quantities for people to read, in the console and on the command line. */

const WHOLE = new Intl.NumberFormat('en');
const ROUNDED = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const SIZES = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const SPANS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
  ['ms', 1],
] as const;

export function formatCount(count: number): string {
  return WHOLE.format(count);
}

export function formatEntries(count: number): string {
  return `${formatCount(count)} ${count === 1 ? 'entry' : 'entries'}`;
}

export function formatCompact(count: number): string {
  return COMPACT.format(count);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZES.length - 1);
  return `${ROUNDED.format(bytes / 1024 ** power)} ${SIZES[power]}`;
}

export function formatDuration(ms: number): string {
  const [unit, size] = SPANS.find(([, least]) => ms >= least) ?? ['µs', 0.001];
  return ms === 0 ? '0' : `${ROUNDED.format(ms / size)} ${unit}`;
}

/** Empty for an entry that does not expire. */
export function formatExpiry(expiresAt: number | undefined): string {
  return expiresAt === undefined ? '' : `in ${formatDuration(Math.max(expiresAt - Date.now(), 1))}`;
}
