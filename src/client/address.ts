import { badRequest, quote } from '../../protocol/errors.js';
import { DEFAULT_RPC_PORT } from '../../protocol/limits.js';

export interface Address {
  readonly host: string;
  readonly port: number;
  readonly isTls: boolean;
  readonly token: string | undefined;
  /** For messages: it holds no token. */
  readonly label: string;
}

const URL_PARTS = /^(?:([a-z][a-z\d+.-]*):\/\/)?(?:(.*)@)?([^@]*?)\/?$/is;
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i;
/** A comma starts another URL only before a scheme. Otherwise it starts another host of the same URL. */
const BETWEEN_URLS = /,\s*(?=[a-z]+:\/\/)/i;

function decodeToken(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw badRequest('the token in the address has a % that starts no escape; write it as %25');
  }
}

function parseUrl(url: unknown, defaultToken: string | undefined): Address[] {
  if (typeof url !== 'string') throw badRequest('an address must be a string, such as btkv://localhost:7381');
  if (BETWEEN_URLS.test(url)) return url.split(BETWEEN_URLS).flatMap((one) => parseUrl(one, defaultToken));
  const [, scheme = 'btkv', userInfo, hosts] = URL_PARTS.exec(url.trim()) as RegExpExecArray;
  if (!/^btkvs?$/i.test(scheme))
    throw badRequest(`an address must start with btkv:// or btkvs://, not ${quote(`${scheme}://`)}`);
  const token = userInfo ? decodeToken(userInfo) : defaultToken;
  return hosts.split(',').map((text) => {
    const parts = HOST_AND_PORT.exec(text.trim());
    // What does not parse may be a misplaced token, so it is not quoted.
    if (parts === null)
      throw badRequest('an address must look like btkv://[token@]host[:port][,host[:port]]');
    const [, ipv6, name, digits] = parts;
    const port = digits === undefined ? DEFAULT_RPC_PORT : Number(digits);
    if (port < 1 || port > 65_535) throw badRequest('the port of an address must be from 1 to 65535');
    const label = `${name ?? `[${ipv6}]`}:${port}`;
    return { host: name ?? ipv6, port, isTls: scheme.toLowerCase() === 'btkvs', token, label };
  });
}

export function parseAddresses(urls: string | readonly string[], token: string | undefined): Address[] {
  const addresses = [urls].flat().flatMap((url) => parseUrl(url, token));
  if (addresses.length === 0) throw badRequest('the list of addresses is empty');
  return addresses;
}
