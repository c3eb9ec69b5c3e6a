import { Block, Header } from '../../dist/src/tree/layout.js';

/** Makes a tree's heap go on in a later segment, as if the ones before had filled. From the third on they are far. */
export function skipToSegment({ core }, segment) {
  new Int32Array(core.buffer)[Header.Heap] = (segment << Block.SegmentShift) + 1;
}
