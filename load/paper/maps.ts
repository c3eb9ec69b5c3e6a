/** The maps in the experiment, and how to build the harness of each. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Child, type Command, MissingPeer, makeFolder, projectPath } from '../host.js';
import { MapName } from './experiment.js';

export interface Built {
  readonly command: Command;
  readonly versions: Record<string, string>;
}

export interface Entrant {
  readonly name: MapName;
  /** Whether threads can share it. */
  readonly isConcurrent: boolean;
  /** Throws `MissingPeer` if a compiler or a library is not installed. */
  build(): Promise<Built>;
}

const JDK = 'default-jdk-headless';
const SCALA_LIBRARY = process.env.SCALA_LIBRARY ?? '/usr/share/java/scala-library.jar';
/** The collector with the best throughput. It also does no work between runs, while other maps are timed. */
const JVM_FLAGS = ['-XX:+UseParallelGC', '-Xms1g', '-Xmx1g', '-XX:+AlwaysPreTouch'];

const source = (file: string): string => projectPath(`load/paper/${file}`);

async function versionOf(command: Command): Promise<string> {
  return /\d+(\.\d+)+/.exec(await Child.run(command))?.[0] ?? '';
}

function node(name: MapName, isConcurrent: boolean): Entrant {
  const args = [projectPath('dist/load/paper/node-harness.js'), name];
  const command = { file: process.execPath, args, debianPackage: 'nodejs' };
  return { name, isConcurrent, build: async () => ({ command, versions: {} }) };
}

async function buildJava(main: string, libraries: string[], ...args: string[]): Promise<Built> {
  const folder = makeFolder();
  const path = ['-cp', [folder, ...libraries].join(':')];
  const sources = [...new Set(['Harness', main])].map((name) => source(`${name}.java`));
  await Child.run({ file: 'javac', args: [...path, '-d', folder, ...sources], debianPackage: JDK });
  const java = (...rest: string[]): Command => ({
    file: 'java',
    args: [...path, ...rest],
    debianPackage: JDK,
  });
  const versions: Record<string, string> = { java: await versionOf(java('-version')) };
  if (libraries.length > 0) versions.scala = await versionOf(java('scala.util.Properties'));
  return { command: java(...JVM_FLAGS, main, ...args), versions };
}

function jdk(name: MapName): Entrant {
  return { name, isConcurrent: true, build: () => buildJava('Harness', [], name) };
}

async function buildTrieMap(): Promise<Built> {
  if (!existsSync(SCALA_LIBRARY)) throw new MissingPeer(SCALA_LIBRARY, 'scala-library');
  return buildJava('TrieMapHarness', [SCALA_LIBRARY]);
}

async function buildTbb(): Promise<Built> {
  const file = join(makeFolder(), 'tbb-harness');
  const args = ['-std=c++17', '-O3', '-DNDEBUG', '-pthread', source('tbb-harness.cpp'), '-ltbb', '-o', file];
  await Child.run({ file: 'g++', args, debianPackage: 'g++' }).catch((error: Error) => {
    throw /tbb\/\w+\.h: No such file/.test(error.message) ? new MissingPeer('TBB', 'libtbb-dev') : error;
  });
  const command = { file, args: [], debianPackage: 'libtbb-dev' };
  return { command, versions: { tbb: await versionOf({ ...command, args: ['--version'] }) } };
}

export const ENTRANTS: readonly Entrant[] = [
  node(MapName.Tree, true),
  jdk(MapName.SkipList),
  jdk(MapName.HashMap),
  { name: MapName.TrieMap, isConcurrent: true, build: buildTrieMap },
  { name: MapName.Tbb, isConcurrent: true, build: buildTbb },
  node(MapName.SortedBtree, false),
  node(MapName.Map, false),
];
