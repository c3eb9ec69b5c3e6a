import { JsonEntries, JsonLines } from '../../protocol/json-entries.js';
import { MsgpackEntries } from '../../protocol/msgpack-entries.js';

/** The ways to write entries, by a name that can be sent to a worker. */
export const FORMATS = {
  msgpack: new MsgpackEntries(false),
  msgpackBinKeys: new MsgpackEntries(true),
  json: new JsonEntries(),
  jsonLines: new JsonLines(),
} as const;

export type FormatName = keyof typeof FORMATS;
