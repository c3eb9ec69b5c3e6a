import assert from 'node:assert/strict';
import { test } from 'node:test';
import { answers, Request } from '../../dist/load/generator/work.js';
import { Counter } from '../../dist/load/generator/works.js';
import { BtkvDialect } from '../../dist/load/wire/btkv-dialect.js';
import { Dataset } from '../../dist/load/wire/dataset.js';
import { Op, PARTIAL, Reply } from '../../dist/load/wire/dialect.js';
import { RedisDialect } from '../../dist/load/wire/redis-dialect.js';
import { TarantoolDialect } from '../../dist/load/wire/tarantool-dialect.js';
import { viewOf } from '../../dist/protocol/slice.js';
import { pack } from '../support/rpc-driver.js';

const data = new Dataset();
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const pair = (index, value = data.valueText(index)) => [data.keyText(index), Buffer.from(value)];
const pairs = (...indexes) => indexes.map((index) => pair(index));
const btkv = (error, result) => Buffer.concat([hex('94 01 cd0007'), pack(error), pack(result)]);

function iproto(status, body) {
  const head = hex(`ce00000000 83 00 ce0000${status} 01 cf0000000000000007 05 ce00000001`);
  head.writeUint32BE(head.length - 5 + body.length, 1);
  return Buffer.concat([head, body]);
}

const PEERS = {
  btkv: {
    dialect: new BtkvDialect(data),
    page: (list) =>
      btkv(null, { entries: list.map((one, i) => [...one, 300 ** (i + 1), null]), cursor: 'c', revision: 9 }),
    error: btkv({ code: 'memory_full' }, null),
  },
  Tarantool: {
    dialect: new TarantoolDialect(data),
    page: (list) =>
      iproto('0000', Buffer.concat([hex(`81 30 dd0000000${list.length}`), ...list.map((one) => pack(one))])),
    error: iproto('8002', Buffer.concat([hex('81 31'), pack('memory_full')])),
  },
  Redis: {
    dialect: new RedisDialect(data, 'entries'),
    page: (list) => {
      const members = list.map((one) => one.join('')).map((member) => `$${member.length}\r\n${member}\r\n`);
      return Buffer.from(`*${list.length}\r\n${members.join('')}`);
    },
    error: Buffer.from('-OOM memory_full\r\n'),
  },
};

function isRight(dialect, bytes, op, index, expected) {
  const [request, reply] = [new Request(), new Reply()];
  request.set(op, index, expected);
  assert.equal(dialect.read(viewOf(bytes), 0, bytes.length, reply), bytes.length);
  return answers(request, reply);
}

for (const [name, { dialect, page, error }] of Object.entries(PEERS)) {
  const isRange = (list) => isRight(dialect, page(list), Op.Range, 9999, 3);

  test(`${name}: only the right range passes`, () => {
    assert.equal(isRange(pairs(9999, 10000, 10001)), true);
    for (const wrong of [[], [9999, 10000], [9998, 9999, 10000], [9999, 10000, 10002]]) {
      assert.equal(isRange(pairs(...wrong)), false, `${wrong}`);
    }
    assert.throws(() => isRange(pairs(9999, 10001, 10000)), /after entry/);
    assert.throws(() => isRange([pair(9999, data.valueText(5))]), /value of entry 5/);
    assert.throws(() => isRange([pair(9999, data.valueText(9999).slice(1))]), /99 bytes/);
    assert.throws(() => isRange([pair(9999, `${data.valueText(9999).slice(0, -1)}x`)]), /torn/);
  });

  test(`${name}: an error reply throws, and a cut reply waits`, () => {
    assert.throws(() => isRight(dialect, error, Op.Put, 1, 1), /memory_full/);
    const bytes = page(pairs(1, 2));
    for (let end = 0; end < bytes.length; end++) {
      assert.equal(dialect.read(viewOf(bytes.subarray(0, end)), 0, end, new Reply()), PARTIAL);
    }
  });
}

test('each operation has its own right answer', () => {
  const check = (result, ...request) => isRight(PEERS.btkv.dialect, btkv(null, result), ...request);
  const entry = [...pair(5), 1, null];
  const cases = [
    [[Op.Get, 5, 1], entry, null],
    [[Op.Get, 5, 0], null, entry],
    [[Op.Next, 4, 1], entry, [...pair(4), 1, null]],
    [[Op.Prev, 6, 1], entry, [...pair(7), 1, null]],
    [[Op.Put, 5, 1], 70000, null],
    [[Op.Delete, 5, 1], true, false],
    [[Op.Count, 5, 100], { count: 100, revision: 99 }, { count: 99, revision: 100 }],
  ];
  for (const [request, right, wrong] of cases) {
    assert.deepEqual([check(right, ...request), check(wrong, ...request)], [true, false], `${request}`);
  }
});

test('a lost increment is noticed', () => {
  const passes = (numbers) => {
    const counter = new Counter(0);
    for (const _ of numbers) counter.next(new Request());
    return numbers.every((number) => counter.isRight(null, { number }));
  };
  assert.equal(passes([2, 1, 3]), true);
  assert.equal(passes([1, 2, 2]), false);
});
