import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pack } from '../support/rpc-driver.js';
import { startServer } from '../support/server.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

test('a bad request gets an error, and the connection goes on', async (t) => {
  const { rpc } = await startServer(t);
  const cases = [
    [pack([0, 7, 'fetch', []]), 7, 'unknown_method', /"fetch"/],
    [pack([0, 7, 'get', []]), 7, 'bad_request', /get takes \[key, options\?\]/],
    [pack([0, 7, 'get', ['a', {}, 'b']]), 7, 'bad_request', /got 3/],
    [pack([0, 7, 'get', [1]]), 7, 'bad_request', /key must be a str or a bin/],
    [pack([0, 7, 'get', [null]]), 7, 'bad_request', /key must be/],
    [pack([0, 7, 'get', 'a']), 7, 'bad_request', /params must be an array/],
    [pack([0, 7, 5, []]), 7, 'bad_request', /method must be/],
    [pack([0, 7, 'ping']), 7, 'bad_request', /\[0, msgid, method, params\]/],
    [pack([0, 7, 'range', [[]]]), 7, 'bad_request', /options must be a map/],
    [pack([0, 7, 'range', [{ reverse: 1 }]]), 7, 'bad_request', /reverse must be true or false/],
    [pack([0, 7, 'hello', [{ keys: 'hex' }]]), 7, 'bad_request', /keys must be/],
    [hex('94 00 07 a572616e6765 91 82 a26774 a161 a26774 a162'), 7, 'bad_request', /"gt" is repeated/],
    [pack([2, 'put', ['k', 'v']]), null, 'bad_request', /a request is/],
    [pack([]), null, 'bad_request', /a request is/],
  ];
  for (const [bytes, id, code, message] of cases) {
    rpc.socket.write(bytes);
    const [type, replyId, error, result] = await rpc.stray();
    assert.deepEqual([type, replyId, error.code, result], [1, id, code, null]);
    assert.match(error.message, message);
  }
  assert.equal((await rpc.stats()).revision, 0);
});

for (const [name, bytes, id, code] of [
  ['the unused byte c1', hex('94 00 07 a3676574 91 c1'), 7, 'bad_request'],
  ['an HTTP request', Buffer.from('GET / HTTP/1.1\r\n\r\n'), null, 'bad_request'],
  ['a bin that declares 4 GiB', hex('94 00 07 a3707574 92 a16b c6ffffffff'), 7, 'too_large'],
  ['an array that declares 4 billion elements', hex('dd ffffffff'), null, 'too_large'],
]) {
  test(`${name} gets one error and a close, after the replies before it`, async (t) => {
    const { rpc } = await startServer(t);
    const written = rpc.put('before', 'v');
    rpc.socket.write(Buffer.concat([bytes, pack([0, 8, 'put', ['after', 'v']])]));
    assert.equal(await written, 1);
    await rpc.closed;
    assert.deepEqual(
      rpc.strays.map(([, replyId, error]) => [replyId, error.code]),
      [[id, code]],
    );
  });
}

test('a value that declares too much is refused before it is sent, and then passed over', async (t) => {
  const { rpc } = await startServer(t);
  const request = pack([0, 7, 'put', ['k', Buffer.alloc(9 * 2 ** 20, 0xc1), {}]]);
  rpc.socket.write(request.subarray(0, 20));
  assert.equal((await rpc.stray())[2].code, 'too_large');
  rpc.socket.write(request.subarray(20));
  assert.equal(await rpc.get('k'), undefined);
  assert.deepEqual(rpc.strays, []);
});

test('input that ends inside a request gets an error, and the whole ones their replies', async (t) => {
  const { rpc } = await startServer(t);
  rpc.socket.end(Buffer.concat([pack([0, 1, 'put', ['k', 'v']]), pack([0, 2, 'get', ['k']]).subarray(0, 5)]));
  await rpc.closed;
  assert.deepEqual(
    new Set(rpc.strays.map(([, id, error]) => `${id} ${error?.code}`)),
    new Set(['1 undefined', 'null bad_request']),
  );
});
