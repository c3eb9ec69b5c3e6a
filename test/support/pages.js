/** Follows a range's cursor to the end, sending it alone, and returns every page. */
export async function allPages(db, options = {}) {
  const { limit, keysOnly } = options;
  const pages = [await db.range(options)];
  while (pages.at(-1).cursor !== null)
    pages.push(await db.range({ cursor: pages.at(-1).cursor, limit, keysOnly }));
  return pages;
}

export async function allEntries(db, options = {}) {
  return (await allPages(db, { limit: 10_000, ...options })).flatMap(({ entries }) => entries);
}

export function keysOf({ entries }, encoding = 'utf8') {
  return entries.map(({ key }) => key.toString(encoding));
}

export async function putAll(db, keys, value = 'v') {
  for (let i = 0; i < keys.length; i += 5000)
    await Promise.all(keys.slice(i, i + 5000).map((key) => db.put(key, value)));
}
