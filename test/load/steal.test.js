import assert from 'node:assert/strict';
import { test } from 'node:test';
import { stolenShare } from '../../dist/load/steal.js';

test('stolen time is a share of all the time between two readings, and none without readings', () => {
  const before = 'cpu  100 0 50 800 5 0 5 40 7 0\ncpu0 1 1 1 1 1 1 1 1 1 1\n';
  const after = 'cpu  160 0 70 890 5 0 15 60 90 0\ncpu0 9 9 9 9 9 9 9 9 9 9\n';
  assert.equal(stolenShare(before, after), 0.1);
  assert.equal(stolenShare('', ''), 0);
});
