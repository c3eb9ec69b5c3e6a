import { Chart } from './chart.js';
import { byId, type Element, element, notify } from './dom.js';
import { type Http, sleep } from './http.js';
import { ratesBetween, type Stats } from './rates.js';
import { formatBytes, formatCompact, formatCount, formatDuration } from './units.js';

const POLL_MS = 1000;
const POWERS_OF_TWO = Array.from({ length: 44 }, (_, power) => 2 ** power);

function factsOf({ entries, revision, connections, durability, uptimeMs, cluster }: Stats): Element[] {
  const facts = {
    ...(cluster && {
      group: cluster.group,
      role: cluster.role,
      leader: cluster.leader ?? 'none',
      lag: formatCount(cluster.lag),
    }),
    entries: formatCount(entries),
    revision: formatCount(revision),
    connections: formatCount(connections),
    durability,
    up: formatDuration(uptimeMs),
  };
  return Object.entries(facts).map(([name, text]) => element('span', '', `${name} `, element('b', '', text)));
}

function showPartitions({ partitions, entries }: Stats): void {
  const most = Math.max(...partitions.map((partition) => partition.entries), 1);
  const bars = partitions.map((partition, index) => {
    const bar = element('i', '');
    bar.style.width = `${(100 * partition.entries) / most}%`;
    const count = element('span', '', formatCount(partition.entries));
    return element('li', '', String(index), element('span', 'bar', bar), count);
  });
  const excess = entries === 0 ? 0 : (most * partitions.length) / entries - 1;
  byId('partitions').replaceChildren(...bars);
  byId('imbalance').textContent = `+${(100 * excess).toFixed(1)}%`;
}

/** Keeps the figures and charts current, for as long as the page is open. */
export async function runDashboard(http: Http): Promise<never> {
  const throughput = new Chart('throughput', { lines: ['requests/s', 'errors/s'], format: formatCompact });
  const latency = new Chart('latency', { lines: ['p50', 'p99'], format: formatDuration });
  const memory = new Chart('memory', {
    lines: ['used', 'resident'],
    format: formatBytes,
    steps: POWERS_OF_TWO,
  });
  for (let before: Stats | undefined; ; await sleep(POLL_MS)) {
    try {
      const stats = await http.json<Stats>('stats');
      const { requests, errors, p50, p99 } = ratesBetween(before, stats);
      before = stats;
      throughput.add(requests, errors);
      latency.add(p50, p99);
      memory.add(stats.memory.usedBytes, stats.memory.residentBytes);
      showPartitions(stats);
      byId('memory-limit').textContent = `limit ${formatBytes(stats.memory.limitBytes)}`;
      byId('version').textContent = stats.version;
      byId('facts').replaceChildren(...factsOf(stats));
      notify(byId('server-error'), null);
    } catch (error) {
      notify(byId('server-error'), error);
    }
  }
}
