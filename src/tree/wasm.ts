/** Loading the modules that the build compiles from AssemblyScript. */

import { readFileSync } from 'node:fs';

/** A shared `WebAssembly.Memory` of a fixed size. */
export interface WasmMemory {
  readonly buffer: SharedArrayBuffer;
}

declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: true }) => WasmMemory;
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: unknown };
};

export const PAGE_BYTES = 65536;

export function reserveMemory(bytes: number): WasmMemory {
  const pages = Math.ceil(bytes / PAGE_BYTES);
  return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
}

export function loadModule(file: URL): object {
  return new WebAssembly.Module(readFileSync(file));
}

/** Returns the exports of a new instance. `host` has what the module's host.ts declares. */
export function startModule<Exports>(module: object, memory: WasmMemory, host: object): Exports {
  return new WebAssembly.Instance(module, { env: { memory }, host }).exports as Exports;
}
