function sized(marker, width, size, ...rest) {
  const header = Buffer.alloc(1 + width, marker);
  if (width > 0) header.writeUIntBE(size, 1, width);
  return Buffer.concat([header, ...rest]);
}

/** One valid MessagePack value, in any of the widths that the format allows. */
export function randomMsgpack(random, depth = 0) {
  const size = random.below(5);
  const wide = random.below(3);
  const items = (count) => Array.from({ length: count }, () => randomMsgpack(random, depth + 1));
  const text = () => random.bytes(size, [0x61, 0x22, 0x0a, 0x62, 0x63, 0xff]);
  const makers = [
    () => Buffer.from([random.pick([0, 0x7f, 0xc0, 0xc2, 0xc3, 0xe0, 0xff])]),
    () => sized(random.pick([0xcc, 0xd0]) + (size % 4), 0, 0, random.bytes(2 ** (size % 4))),
    () => sized(0xca + (size % 2), 0, 0, random.bytes(4 << (size % 2))),
    () => sized(0xa0 + size, 0, 0, text()),
    () => sized(random.pick([0xd9, 0xc4]) + wide, 2 ** wide, size, text()),
    () => sized(0xc7 + wide, 2 ** wide, size, random.bytes(size + 1)),
    () => sized(0xd4 + size, 0, 0, random.bytes(2 ** size + 1)),
    () => sized(wide ? 0xdb + wide : 0x90 + size, 2 * wide, size, ...items(size)),
    () => sized(wide ? 0xdd + wide : 0x80 + size, 2 * wide, size, ...items(2 * size)),
  ];
  return random.pick(depth < 3 ? makers : makers.slice(0, -2))();
}

/** A value that JSON holds exactly. */
export function randomJson(random, depth = 0) {
  const text = () =>
    Array.from({ length: random.below(40) }, () => random.pick([...'ab"\\/\n\0é😀\ufeff'])).join('');
  const items = () =>
    Array.from({ length: random.below(depth === 0 ? 20 : 4) }, () => randomJson(random, depth + 1));
  const makers = [
    () => random.pick([null, true, false]),
    () => random.pick([1, -1]) * (1 + random.below(2 ** random.below(50))),
    () => (random.below(2000) - 1000.5) * 10 ** (random.below(20) - 19),
    text,
    items,
    () => Object.fromEntries(items().map((item) => [text(), item])),
  ];
  return random.pick(depth < 3 ? makers : makers.slice(0, -2))();
}

/** The bytes with a few changed, added or removed. */
export function mutate(random, bytes, alphabet) {
  const list = [...bytes];
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    list.splice(random.below(list.length + 1), random.below(2), ...random.bytes(random.below(2), alphabet));
  }
  return Buffer.from(list);
}
