/** The basic operations, beside Redis and Tarantool. */

import { Mix } from '../generator/works.js';
import { type Setup, SINGLE } from '../lab.js';
import { BTKV } from '../servers/btkv.js';
import { REDIS, REDIS_ENTRIES, REDIS_KEYS } from '../servers/redis.js';
import { TARANTOOL } from '../servers/tarantool.js';
import { Op } from '../wire/dialect.js';
import { alsoByCpu, compare, random, versus } from './race.js';

const ALL = [BTKV, REDIS, TARANTOOL];
const durable = (): Setup => ({ durable: true });

export const CORE = [
  compare({
    name: 'get',
    about: 'get, 64 deep',
    products: ALL,
    work: random(Op.Get),
    goals: [versus(REDIS, 1.7, 3), versus(TARANTOOL)],
  }),
  compare({
    name: 'put',
    about: 'put, 64 deep, no disk',
    products: ALL,
    work: random(Op.Put),
    goals: [versus(REDIS, 1.2, 2), versus(TARANTOOL)],
  }),
  compare({
    name: 'put-fsync',
    about: 'put, 64 deep, fsync',
    products: ALL,
    setup: durable,
    work: random(Op.Put),
    goals: [{ of: 'btkv', to: [REDIS.name, TARANTOOL.name], reach: 1.5, aim: 3 }, versus(REDIS, 1.2)],
  }),
  compare({
    name: 'next',
    about: 'next, 64 deep',
    products: [BTKV, REDIS_KEYS, TARANTOOL],
    work: random(Op.Next),
    goals: [versus(TARANTOOL, 1.5, 3), versus(REDIS_KEYS, 2.5)],
  }),
  compare({
    name: 'prev',
    about: 'prev, 64 deep',
    products: [BTKV, REDIS_KEYS, TARANTOOL],
    work: random(Op.Prev),
    goals: [versus(TARANTOOL, 1.5, 3), versus(REDIS_KEYS)],
  }),
  compare({
    name: 'range',
    about: 'range of 100, not pipelined',
    products: [BTKV, REDIS_KEYS, REDIS_ENTRIES, TARANTOOL],
    work: random(Op.Range, 100),
    shape: SINGLE,
    goals: [...alsoByCpu(versus(TARANTOOL, 1, 2)), versus(REDIS_ENTRIES, 3), versus(REDIS_KEYS, 3)],
  }),
  compare({
    name: 'get-single',
    about: 'get, not pipelined',
    products: ALL,
    work: random(Op.Get),
    shape: SINGLE,
    goals: [...alsoByCpu(versus(REDIS, 0.6, 1)), versus(TARANTOOL)],
  }),
  compare({
    name: 'put-fsync-single',
    about: 'put, not pipelined, fsync',
    products: ALL,
    setup: durable,
    work: random(Op.Put),
    shape: SINGLE,
    goals: [...alsoByCpu(versus(REDIS, 0.6, 1)), versus(TARANTOOL)],
  }),
  compare({
    name: 'mixed',
    about: '70% get, 20% put, 10% delete, 64 deep, fsync',
    products: [BTKV, REDIS],
    // Two keys in three exist, which is where this mix settles. So a faster server meets no other data.
    setup: (entries) => ({
      durable: true,
      count: 2 * Math.floor(entries / 3),
      numbering: (nth) => nth + (nth >> 1),
    }),
    work: (count) => new Mix(count * 1.5, 20, 10, (index) => index % 3 !== 2),
    goals: [versus(REDIS, 1.5, 3)],
  }),
];
