import assert from 'node:assert/strict';
import { test } from 'node:test';
import { alternate, Histogram, spread, summarize } from '../../dist/load/statistics.js';

test('a summary has the median and the extremes, and refuses what is no sample', () => {
  assert.deepEqual(summarize([100, 9, 20]), { median: 20, least: 9, most: 100 });
  assert.equal(summarize([4, 1, 3, 2]).median, 2.5);
  assert.equal(spread(summarize([90, 100, 120])), 0.3);
  assert.throws(() => summarize([]));
  assert.throws(() => summarize([1, Number.NaN]));
});

test('percentiles are never below the exact ones, and within 1% of them', () => {
  const samples = Array.from({ length: 1000 }, (_, i) => 0.02 * 1.015 ** i);
  const halves = [new Histogram(), new Histogram()];
  for (const [i, ms] of samples.entries()) halves[i % 2].record(ms);
  for (const percent of [1, 50, 99, 100]) {
    const ratio = Histogram.merge(halves).percentile(percent) / samples[percent * 10 - 1];
    assert.ok(ratio >= 1 && ratio < 1.01, `p${percent} is off by ${ratio}`);
  }
  assert.throws(() => new Histogram().percentile(50));
});

test('contenders take turns at going first, and keep their own samples', async () => {
  let turn = 0;
  const samples = await alternate(['a', 'b', 'c'], 2, async (name) => `${name}${turn++}`);
  assert.deepEqual(samples.map(String), ['a0,a5', 'b1,b3', 'c2,c4']);
});
