import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { test } from 'node:test';
import { Unpackr } from 'msgpackr';
import { ByteWriter } from '../../dist/protocol/byte-writer.js';
import { jsonToMsgpack, msgpackToJson } from '../../dist/protocol/convert.js';
import { checkJson } from '../../dist/protocol/json-reader.js';
import { writeBase64String, writeNatural } from '../../dist/protocol/json-writer.js';
import { checkMsgpack } from '../../dist/protocol/msgpack-reader.js';
import { Slice } from '../../dist/protocol/slice.js';
import { Random, SEED } from '../support/random.js';
import { mutate, randomJson, randomMsgpack } from '../support/random-values.js';

function convert(converter, bytes) {
  const out = new ByteWriter(0);
  converter(out, Slice.of(Buffer.from(bytes)));
  return out.written();
}

function passes(check) {
  try {
    check();
    return true;
  } catch (error) {
    if (error.code !== 'bad_request' && !(error instanceof SyntaxError)) throw error;
    return false;
  }
}

test('what JSON cannot hold has one spelling', () => {
  for (const [hex, json] of [
    ['91c40200ff', '[{"$bin":"AP8="}]'],
    ['d4ff07', '{"$ext":{"type":-1,"data":"Bw=="}}'],
    ['92cb7ff8000000000000caff800000', '[{"$float":"NaN"},{"$float":"-Infinity"}]'],
    ['82a161010281a16203', '{"$map":[["a",1],[2,{"b":3}]]}'],
    ['a1ff', '{"$str":"/w=="}'],
    ['cb8000000000000000', '-0'],
  ]) {
    assert.equal(convert(msgpackToJson, Buffer.from(hex, 'hex')).toString(), json);
  }
});

test('JSON numbers become integers where they were written as ones that fit', () => {
  for (const [json, hex] of [
    ['4294967296', 'cf0000000100000000'],
    ['-9223372036854775808', 'd38000000000000000'],
    ['18446744073709551616', 'cb43f0000000000000'],
    ['1.0', 'cb3ff0000000000000'],
    ['{"2":1,"__proto__":2,"1":3}', '83a13201a95f5f70726f746f5f5f02a13103'],
  ]) {
    assert.equal(convert(jsonToMsgpack, json).toString('hex'), hex);
  }
});

test(`JSON survives the way to MessagePack and back (seed ${SEED})`, () => {
  const random = new Random('convert');
  const unpackr = new Unpackr({ useRecords: false, int64AsType: 'number' });
  for (let i = 0; i < 3000; i++) {
    const value = randomJson(random);
    const text = JSON.stringify(value, null, random.below(3));
    const msgpack = convert(jsonToMsgpack, text);
    // msgpackr without its addon drops a byte order mark.
    if (!text.includes('"\ufeff')) assert.deepEqual(unpackr.unpack(msgpack), value);
    assert.deepEqual(JSON.parse(convert(msgpackToJson, msgpack)), value);
  }
});

test(`damaged JSON is refused exactly when JSON.parse refuses it (seed ${SEED})`, () => {
  const random = new Random('json fuzz');
  const alphabet = [...Buffer.from('{}[]",:\\u0-+.eE1tn \n\t\0é')];
  const verdicts = new Set();
  for (let i = 0; i < 20_000; i++) {
    const bytes = mutate(random, Buffer.from(JSON.stringify(randomJson(random, 2))), alphabet);
    const isValid = isUtf8(bytes) && passes(() => JSON.parse(bytes.toString()));
    assert.equal(
      passes(() => checkJson(Slice.of(bytes))),
      isValid,
      bytes.toString(),
    );
    verdicts.add(isValid);
  }
  assert.equal(verdicts.size, 2);
});

test(`any MessagePack that is accepted becomes valid JSON (seed ${SEED})`, () => {
  const random = new Random('msgpack fuzz');
  for (let i = 0; i < 20_000; i++) {
    const valid = randomMsgpack(random);
    checkMsgpack(Slice.of(valid));
    for (const bytes of [valid, mutate(random, valid)]) {
      if (passes(() => checkMsgpack(Slice.of(bytes)))) checkJson(Slice.of(convert(msgpackToJson, bytes)));
    }
  }
});

test(`base64 and whole numbers are written as Node writes them (seed ${SEED})`, () => {
  const random = new Random('digits');
  for (let length = 0; length < 300; length++) {
    const bytes = random.bytes(length);
    assert.equal(convert(writeBase64String, bytes).toString(), `"${bytes.toString('base64')}"`);
  }
  const numbers = Array.from({ length: 16 }, (_, digits) => [
    10 ** digits - 1,
    10 ** digits,
    random.below(2 ** 32) * 2 ** 21 + digits,
  ]);
  for (const number of [...numbers.flat(), 2 ** 53 - 1, 2 ** 53 - 3]) {
    assert.equal(convert((out) => writeNatural(out, number), '').toString(), String(number));
  }
});
