export function etagOf(tag: number | string): string {
  return `"${tag}"`;
}

/** Whether a GET's If-None-Match header names `etag`, so that the client's copy is current. */
export function isCurrent(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  return ifNoneMatch.split(',').some((item) => ['*', etag, `W/${etag}`].includes(item.trim()));
}
