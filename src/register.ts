// `node --import tidewell/register` adds LifecycleModule.forRoot() to each NestJS app of the process that does not import it.
// Every Node process that inherits NODE_OPTIONS loads this file, so it imports nothing of Tidewell's until it has seen Nest.
import { existsSync, readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import type * as Adapter from './adapters/nestjs/index.js';

type Load = (this: unknown, request: string, parent: { filename?: string } | undefined, ...rest: unknown[]) => unknown;

/** The members of Nest's `DependenciesScanner` that this file uses. */
interface Scanner {
  readonly container: {
    getModules(): Map<string, { readonly name: string }>;
    getDynamicMetadataByToken(token: string, key: 'providers'): { provide?: unknown }[] | undefined;
  };
  scanForModules(options: { moduleDefinition: unknown }): Promise<unknown>;
  scanModulesForDependencies: (this: Scanner, ...lazyModules: unknown[]) => Promise<unknown>;
}

/**
 * The token of LifecycleModule's options. It is the same in every release, so it also detects an app that imports its
 * own copy of Tidewell.
 */
const OPTIONS_TOKEN: string = 'the options of LifecycleModule';

/** Peer dependencies. The adapter must load the app's copies, even if Tidewell is installed outside the app. */
const PEERS: RegExp = /^(@nestjs\/|rxjs$)/;

const loader = Module as unknown as { _load: Load };

/**
 * Patches Nest's scanner to add LifecycleModule. When `scanModulesForDependencies` is called, the scanner has found all
 * the app's modules but can still accept another.
 */
function addModuleToApps(exports: unknown, nestFile: string): void {
  const { prototype } = (exports as { DependenciesScanner: { prototype: Scanner } }).DependenciesScanner;
  const scanDependencies = prototype.scanModulesForDependencies;
  prototype.scanModulesForDependencies = async function (...lazyModules) {
    try {
      if (lazyModules.length === 0 && needsModule(this)) {
        await this.scanForModules({ moduleDefinition: loadAdapter(nestFile).LifecycleModule.forRoot() });
      }
    } catch (error) {
      console.warn(`tidewell/register could not add LifecycleModule, so this app runs without it: ${String(error)}`);
    }
    return scanDependencies.apply(this, lazyModules);
  };
}

function needsModule({ container }: Scanner): boolean {
  const isOurs = (token: string): boolean =>
    container.getDynamicMetadataByToken(token, 'providers')?.some((provider) => provider?.provide === OPTIONS_TOKEN) ??
    false;
  return ![...container.getModules()].some(([token, { name }]) => name === 'RootTestModule' || isOurs(token));
}

function loadAdapter(nestFile: string): typeof Adapter {
  const load = loader._load;
  const besideNest = createRequire(nestFile);
  loader._load = function (request, parent, ...rest) {
    const isOurPeer = PEERS.test(request) && parent?.filename?.startsWith(__dirname);
    return load.call(this, isOurPeer ? besideNest.resolve(request) : request, parent, ...rest);
  };
  try {
    return createRequire(__filename)('./adapters/nestjs/index.js') as typeof Adapter;
  } finally {
    loader._load = load;
  }
}

/**
 * Patches Nest 10 or 11 (CommonJS) when the app loads it. Loading Nest here would keep the app's tracing from
 * instrumenting it.
 */
function awaitCommonJsNest(): void {
  const load = loader._load;
  loader._load = function (request, parent, ...rest) {
    const exports = load.call(this, request, parent, ...rest);
    const isScanner = request === './scanner' && /@nestjs[\\/]core[\\/]nest-factory\.js$/.test(parent?.filename ?? '');
    if (isScanner) addModuleToApps(exports, String(parent?.filename));
    return exports;
  };
}

/**
 * Loads and patches Nest 12 right away, if the entry point can resolve it. Nest 12 is ESM, and on Node 20 the loading
 * of ES modules can be intercepted only from a second thread.
 */
function loadEsmNest(entryPoint: string): void {
  const require = createRequire(entryPoint);
  const folders = require.resolve.paths('@nestjs/core') ?? [];
  const manifest = folders.map((folder) => join(folder, '@nestjs/core/package.json')).find(existsSync);
  if (!manifest || (JSON.parse(readFileSync(manifest, 'utf8')) as { type?: string }).type !== 'module') return;
  // The index loads the package's files in the order that their circular imports need.
  const index = require.resolve('@nestjs/core');
  require(index);
  addModuleToApps(require(join(dirname(index), 'scanner.js')), index);
}

if (isMainThread) {
  awaitCommonJsNest();
  // The entry point may be a folder, as in `node .`. Resolving from a path below it works for both a folder and a file.
  const [, entryPoint = '.'] = process.argv;
  try {
    loadEsmNest(join(resolve(entryPoint), 'index.js'));
  } catch (error) {
    console.warn(`tidewell/register could not load NestJS: ${String(error)}`);
  }
}
