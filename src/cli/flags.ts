import { InvalidArgumentError, Option } from 'commander';

/** A flag that can also be given as `BTKV_<FLAG>`. */
export function flag(spec: string, about: string): Option {
  const option = new Option(spec, about);
  return option.env(`BTKV_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

const UNITS = 'kmgt';

/** Bytes, from a text like `512mb` or `1.5GiB`. Each unit is 1024 of the one before. */
export function byteSize(leastMib: number): (text: string) => number {
  return (text) => {
    const [, number, unit] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/.exec(text.toLowerCase()) ?? [];
    const bytes = Math.floor(Number(number) * 1024 ** (unit === undefined ? 0 : UNITS.indexOf(unit) + 1));
    if (bytes >= leastMib * 2 ** 20) return bytes;
    throw new InvalidArgumentError(`It must be a size like 512mb or 4gb, and at least ${leastMib}mb.`);
  };
}
