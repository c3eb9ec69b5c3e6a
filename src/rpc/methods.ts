/** The socket's methods: thin translations to the store. */

import type { ByteWriter } from '../../protocol/byte-writer.js';
import { badRequest } from '../../protocol/errors.js';
import { LIMITS, PROTOCOL_VERSION } from '../../protocol/limits.js';
import { Marker } from '../../protocol/msgpack-format.js';
import { writeBoolean, writePlain, writeString, writeUint } from '../../protocol/msgpack-writer.js';
import {
  DELETE_OPTIONS,
  HELLO_OPTIONS,
  NEAREST_OPTIONS,
  PUT_OPTIONS,
  RANGE_OPTIONS,
} from '../../protocol/requests.js';
import { Slice } from '../../protocol/slice.js';
import { Right } from '../service/access.js';
import { FORMATS } from '../store/formats.js';
import { toRangeQuery } from '../store/range-query.js';
import type { Request } from './request.js';
import type { Session } from './session.js';

/** What a method's first parameter is, which tells the lookahead what to fetch. */
export const enum FirstParam {
  Other,
  /** A key that the method looks up. */
  Key,
  /** A key that it usually does not. */
  BlindKey,
  /** A key or nil, whose successor it looks for. */
  KeyBefore,
  /** A key or nil, whose predecessor it looks for. */
  KeyAfter,
}

export const enum Touches {
  Nothing,
  /** It reads one key, and sees to its own order after the connection's writes. */
  OneKey,
  /** It may read any key, so it waits for the connection's writes. */
  Range,
  Writes,
}

export const enum Step {
  /** The result is written, and may be sent. */
  Done,
  /** The result is written, but rests on writes in flight. */
  Decided,
  /** Nothing happened. Run the request again when the store has moved on. */
  Retry,
}

export interface Method {
  readonly name: string;
  /** For error messages. The first `required` must be there. */
  readonly params: readonly string[];
  readonly required: number;
  readonly first: FirstParam;
  readonly touches: Touches;
  /** Writes the result to `out`, or promises its bytes. */
  readonly run: (request: Request, session: Session, out: ByteWriter) => Step | Promise<Uint8Array>;
}

function method(
  name: string,
  params: string[],
  first: FirstParam,
  touches: Touches,
  run: Method['run'],
): Method {
  return {
    name,
    params,
    required: params.filter((param) => !param.endsWith('?')).length,
    first,
    touches,
    run,
  };
}

function entryOrNil(found: boolean | undefined, out: ByteWriter): Step {
  if (found === false) out.byte(Marker.Nil);
  return found === undefined ? Step.Retry : Step.Done;
}

function get({ reader, key }: Request, { store, replies, format }: Session, out: ByteWriter): Step {
  // A write of this connection may still be in flight. Answering from it keeps the pipeline moving.
  if (replies.isHolding && store.writes.pending(key) !== null) {
    // The answer would share the fate of that write.
    if (store.pipeline.isRefusing) return Step.Retry;
    const entry = store.writes.latest(reader, key);
    if (entry) FORMATS[format].entry(out, entry, false);
    else out.byte(Marker.Nil);
    return Step.Decided;
  }
  return entryOrNil(store.reads.get(reader, key, FORMATS[format], out), out);
}

const value = new Slice();

function put(request: Request, { store }: Session, out: ByteWriter): Step {
  const kind = request.nextParam().valueInto(value);
  request.options(PUT_OPTIONS);
  const version = store.writes.put(request.reader, request.key, value, kind);
  if (version === undefined) return Step.Retry;
  writeUint(out, version);
  return Step.Decided;
}

function remove(request: Request, { store }: Session, out: ByteWriter): Step {
  request.options(DELETE_OPTIONS);
  const existed = store.writes.delete(request.reader, request.key);
  if (existed === undefined) return Step.Retry;
  writeBoolean(out, existed);
  return Step.Decided;
}

function nearest(reverse: boolean): Method['run'] {
  return (request, { store, format }, out) => {
    const key = request.hasKey ? request.key : null;
    const options = request.options(NEAREST_OPTIONS);
    return entryOrNil(store.reads.nearest(request.reader, key, reverse, options, FORMATS[format], out), out);
  };
}

function range(request: Request, { store, format }: Session, out: ByteWriter): Step | Promise<Uint8Array> {
  const page = store.reads.page(toRangeQuery(request.options(RANGE_OPTIONS)), format, out);
  if (page instanceof Promise) return page.then(({ bytes }) => bytes);
  return page === undefined ? Step.Retry : Step.Done;
}

function hello(request: Request, session: Session, out: ByteWriter): Step {
  const { keys, token } = request.options(HELLO_OPTIONS);
  if (keys !== undefined && keys !== 'auto' && keys !== 'bytes')
    throw badRequest('keys must be "auto" or "bytes"');
  session.authenticate(token);
  if (keys !== undefined) session.format = keys === 'bytes' ? 'msgpackBinKeys' : 'msgpack';
  writePlain(out, {
    server: 'btkv',
    version: session.service.info.version,
    protocol: PROTOCOL_VERSION,
    limits: LIMITS,
  });
  return Step.Done;
}

function ping(_request: Request, _session: Session, out: ByteWriter): Step {
  writeString(out, 'pong');
  return Step.Done;
}

function stats(_request: Request, session: Session, out: ByteWriter): Step {
  session.require(Right.Read);
  writePlain(out, session.service.stats());
  return Step.Done;
}

/** Names are matched in this order, so the busiest come first. */
export const METHODS: readonly Method[] = [
  method('get', ['key'], FirstParam.Key, Touches.OneKey, get),
  method('put', ['key', 'value', 'options?'], FirstParam.BlindKey, Touches.Writes, put),
  method('next', ['key?', 'options?'], FirstParam.KeyBefore, Touches.Range, nearest(false)),
  method('prev', ['key?', 'options?'], FirstParam.KeyAfter, Touches.Range, nearest(true)),
  method('delete', ['key', 'options?'], FirstParam.Key, Touches.Writes, remove),
  method('range', ['options?'], FirstParam.Other, Touches.Range, range),
  method('hello', ['options?'], FirstParam.Other, Touches.Nothing, hello),
  method('ping', [], FirstParam.Other, Touches.Nothing, ping),
  method('stats', [], FirstParam.Other, Touches.Nothing, stats),
];
