import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { startServer } from '../support/server.js';
import { unlessInstalled } from '../support/system.js';

const PYTHON = '/usr/bin/python3';
const SCRIPT = `
import msgpack, socket, sys
sock = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
replies = msgpack.Unpacker(sock.makefile("rb", buffering=0), strict_map_key=False)
def call(method, *params):
    sock.sendall(msgpack.packb([0, 1, method, params]))
    _, _, error, result = next(replies)
    return error or result
call("put", "text", "é")
call("put", b"\\xff", {1: b"\\x00", "big": 2**64 - 1, "ext": msgpack.ExtType(5, b"x")})
print(call("range", {"cursor": None}), call("next", "text")[0], call("get", "")["code"])
`;

const skip = unlessInstalled('python3-msgpack', spawnSync(PYTHON, ['-c', 'import msgpack']).status === 0);

test("Python's msgpack is a client as it is", { skip }, async (t) => {
  const { server } = await startServer(t);
  const { stdout } = await promisify(execFile)(PYTHON, ['-X', 'utf8', '-c', SCRIPT, server.rpcPort]);
  assert.equal(
    stdout.trim(),
    "{'entries': [['text', 'é', 1, None], [b'\\xff', {1: b'\\x00', 'big': 18446744073709551615, " +
      "'ext': ExtType(code=5, data=b'x')}, 2, None]], 'cursor': None, 'revision': 2} b'\\xff' bad_request",
  );
});
