import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isLinearizable } from '../support/linearizability.js';

const put = (key, value) => ({ op: 'put', key, value });
const write = (start, end, ...ops) => ({ start, end, ops, result: ops.map(() => null) });
const read = (start, end, key, value) => ({ start, end, ops: [{ op: 'get', key }], result: [value] });
const scan = (start, end, list) => ({ start, end, ops: [{ op: 'range', prefix: '' }], result: [list] });
const incr = (start, end, sum) => ({ start, end, ops: [{ op: 'incr', key: 'n' }], result: [sum] });
const lost = (start, op, notAfter) => ({ start, ops: [op], notAfter });
const ifEmpty = (operation) => ({ ...operation, checks: [{ prefix: '', list: '' }] });

for (const [what, history] of Object.entries({
  'reads on both sides of a slow write': [
    write(0, 9, put('a', 1)),
    read(1, 2, 'a', null),
    read(3, 4, 'a', 1),
  ],
  'overlapping increments in either order': [incr(0, 5, 2), incr(1, 4, 1)],
  'an unanswered write that happens late': [lost(0, put('a', 1)), read(5, 6, 'a', null), read(7, 8, 'a', 1)],
  'an unanswered write as the last thing before a restart': [
    write(0, 1, put('a', 1)),
    lost(2, put('a', 2), 3),
    read(5, 6, 'a', 2),
  ],
  'an unanswered write that never happens': [lost(0, put('a', 1)), read(5, 6, 'a', null)],
})) {
  test(`the checker accepts ${what}`, () => assert.equal(isLinearizable(history), true));
}

for (const [what, history] of Object.entries({
  'a stale read': [write(0, 1, put('a', 1)), read(2, 3, 'a', null)],
  'a read from the future': [read(0, 1, 'a', 1), write(2, 3, put('a', 1))],
  'a value that goes back': [write(0, 9, put('a', 1)), read(1, 2, 'a', 1), read(3, 4, 'a', null)],
  'half a transaction': [write(0, 9, put('a', 1), put('b', 1)), scan(1, 2, 'a=1')],
  'a scan that mixes two moments': [write(0, 1, put('a', 1)), write(2, 3, put('b', 1)), scan(0, 9, 'b=1')],
  'a lost update': [incr(0, 5, 1), incr(1, 4, 1)],
  'a phantom': [ifEmpty(write(0, 5, put('a', 1))), ifEmpty(write(1, 4, put('b', 1)))],
  'a conflict without a cause': [{ ...ifEmpty(write(0, 1, put('a', 1))), result: 'conflict' }],
  'an unanswered write that happens twice': [lost(0, { op: 'incr', key: 'n' }), read(5, 6, 'n', 2)],
  'an unanswered write after the restart': [
    lost(0, put('a', 1), 3),
    read(5, 6, 'a', null),
    read(7, 8, 'a', 1),
  ],
})) {
  test(`the checker rejects ${what}`, () => assert.equal(isLinearizable(history), false));
}
