import { readFileSync } from 'node:fs';

export const ROOT = new URL('../../', import.meta.url);

/** The fenced blocks of one language in a file of the repository. */
export function codeBlocks(file, language) {
  const text = readFileSync(new URL(file, ROOT), 'utf8');
  return [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter(([, name]) => name === language)
    .map(([, , code]) => code);
}

/** The commands of a terminal session, each with the output shown after it. */
export function commandsIn(session) {
  return session
    .split(/^\$ /m)
    .slice(1)
    .map((step) => {
      const [, command, output] = /^((?:.*\\\n)*.*)\n([\s\S]*)$/.exec(step);
      return { command, output };
    });
}
