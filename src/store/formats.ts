import type { EntryFormat } from '../../protocol/entry-format.js';
import { JsonEntries, JsonLines } from '../../protocol/json-entries.js';
import { MsgpackEntries } from '../../protocol/msgpack-entries.js';
import { EffectType, effectBytes, writeEffect } from '../log/effects.js';

const writePut: EntryFormat['entry'] = (out, entry) => {
  const at = out.claim(effectBytes(entry));
  writeEffect(out.view, at, EffectType.Put, entry);
};

/** Entries as the puts that would make them. */
const effects: EntryFormat = { entry: writePut, pageEntry: writePut, beginPage: () => 0, endPage: () => {} };

/** The ways to write entries, by a name that can be sent to a worker. */
export const FORMATS = {
  msgpack: new MsgpackEntries(false),
  msgpackBinKeys: new MsgpackEntries(true),
  json: new JsonEntries(),
  jsonLines: new JsonLines(),
  effects,
} as const;

export type FormatName = keyof typeof FORMATS;
