/**
 * The console's files: the page, and the modules that tsc made of browser/. All are served from the one route,
 * as `console?file=name`, and an import map sends the modules' imports there.
 */

import { hash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { BODY } from './markup.js';
import { STYLES } from './styles.js';

export interface SiteFile {
  readonly headers: Readonly<Record<string, string>> & { readonly etag: string };
  readonly body: string;
}

const BROWSER_FOLDER = new URL('browser/', import.meta.url);
const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><rect width="16" height="16" rx="3" fill="#2f5fd6"/><path d="M8 3v9M3.5 12V8h9v4" fill="none" stroke="#fff" stroke-width="2"/></svg>`;

function siteFile(type: string, body: string, policy = "default-src 'none'"): SiteFile {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': policy,
    'referrer-policy': 'no-referrer',
    'cache-control': 'no-cache',
    etag: `"${hash('sha256', policy + body, 'base64url')}"`,
  };
  return { headers, body };
}

function addressOf(name: string): string {
  return `./console?file=${name}`;
}

/** Inline parts are allowed by their hashes. Trusted Types closes every way to turn text into markup. */
function page(modules: readonly string[], styles: string): SiteFile {
  const imports = Object.fromEntries(modules.map((name) => [`./${name}`, addressOf(name)]));
  const importMap = JSON.stringify({ imports: { ...imports, uplot: addressOf('uplot.js') } });
  const policy = [
    "default-src 'none'",
    `script-src 'self' 'sha256-${hash('sha256', importMap, 'base64')}'`,
    `style-src 'sha256-${hash('sha256', styles, 'base64')}'`,
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ];
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>btkv console</title>
<link rel="icon" href="${addressOf('icon.svg')}">
<style>${styles}</style>
<script type="importmap">${importMap}</script>
${modules.map((name) => `<link rel="modulepreload" href="${addressOf(name)}">`).join('\n')}
<script type="module" src="${addressOf('main.js')}"></script>
${BODY}</html>
`;
  return siteFile('text/html', html, policy.join('; '));
}

/** Each file by its name. That of the page is empty. */
export async function loadSite(): Promise<ReadonlyMap<string, SiteFile>> {
  const { resolve } = createRequire(import.meta.url);
  const own = (await readdir(BROWSER_FOLDER)).filter((name) => name.endsWith('.js'));
  const paths = new Map<string, URL | string>(own.map((name) => [name, new URL(name, BROWSER_FOLDER)]));
  paths.set('uplot.js', resolve('uplot/dist/uPlot.esm.js'));
  const chartStyles = await readFile(resolve('uplot/dist/uPlot.min.css'), 'utf8');
  const files = new Map([
    ['', page([...paths.keys()], chartStyles + STYLES)],
    ['icon.svg', siteFile('image/svg+xml', ICON)],
  ]);
  for (const [name, path] of paths)
    files.set(name, siteFile('text/javascript', await readFile(path, 'utf8')));
  return files;
}
