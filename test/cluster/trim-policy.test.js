import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TrimPolicy } from '../../dist/src/cluster/trim-policy.js';

const at = (revision) => ({ revision, bytes: 100 * revision });
const node = (holds, needs = holds) => ({ address: '', holds, needs });

/** Where a log of 1,000 revisions is trimmed, when ten are to be kept. */
function choose(...nodes) {
  const policy = new TrimPolicy(at(10).bytes);
  for (let revision = 1; revision <= 1000; revision++) policy.isDue(at(revision), at(0));
  return policy.choose(at(1000), nodes)?.revision;
}

test('the log is trimmed behind the second best folder, and keeps its history', () => {
  assert.equal(choose(node(1000)), undefined);
  assert.equal(choose(node(1000), node(null, 0)), undefined);
  assert.equal(choose(node(1000), node(500, 1000), node(400, 1000)), 500);
  assert.equal(choose(node(1000), node(1000)), 990);
});

test('a node that lags holds back sixteen times the history, and no more', () => {
  assert.equal(choose(node(1000), node(1000), node(900)), 900);
  assert.equal(choose(node(1000), node(1000), node(100)), 840);
});
