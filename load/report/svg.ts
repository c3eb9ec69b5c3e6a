/** The little of SVG that the charts use. They have a white ground, so they also read on a dark page. */

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
export const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
export const GREY = '#999999';
export const RULE = '#dddddd';

type Attributes = Readonly<Record<string, string | number>>;

function escaped(content: string): string {
  return content.replace(/[&<>"]/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function element(name: string, attributes: Attributes, content = ''): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === 'number' ? Number(value.toFixed(1)) : escaped(value)}"`,
  );
  return `<${name}${pairs.join('')}>${content}</${name}>`;
}

export function text(x: number, y: number, content: string, attributes: Attributes = {}): string {
  return element('text', { x, y, ...attributes }, escaped(content));
}

export function line(x1: number, y1: number, x2: number, y2: number, stroke: string): string {
  return element('line', { x1, y1, x2, y2, stroke });
}

export function picture(title: string, width: number, height: number, parts: readonly string[]): string {
  const frame = { xmlns: 'http://www.w3.org/2000/svg', viewBox: `0 0 ${width} ${height}`, width, height };
  const content = [
    element('title', {}, escaped(title)),
    element('rect', { width, height, fill: 'white' }),
    text(16, 24, title, { 'font-size': 14, 'font-weight': 'bold' }),
    ...parts,
  ];
  return `${element('svg', { ...frame, 'font-family': 'sans-serif', 'font-size': 12 }, `\n${content.join('\n')}\n`)}\n`;
}
