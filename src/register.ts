// `node --import tidewell/register` adds LifecycleModule.forRoot() to each NestJS app of the process that does not import it.
// Every Node process that inherits NODE_OPTIONS loads this file, so it imports nothing of Tidewell's until it has seen Nest.
import { existsSync, readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import type * as Adapter from './adapters/nestjs/index.js';

type Load = (this: unknown, request: string, parent: { filename?: string } | undefined, ...rest: unknown[]) => unknown;

/** What this file uses of Nest's `DependenciesScanner`. */
interface Scanner {
  readonly container: {
    getModules(): Map<string, { readonly name: string }>;
    getDynamicMetadataByToken(token: string, key: 'providers'): { provide?: unknown }[] | undefined;
  };
  scanForModules(options: { moduleDefinition: unknown }): Promise<unknown>;
  scanModulesForDependencies: (this: Scanner, ...lazyModules: unknown[]) => Promise<unknown>;
}

/** The token of LifecycleModule's options. It is the same in every release, so it also shows an app's own copy of Tidewell. */
const OPTIONS_TOKEN: string = 'the options of LifecycleModule';

/** The adapter must use the app's copies of these, also where Tidewell is installed outside the app. */
const PEERS: RegExp = /^(@nestjs\/|rxjs$)/;

const loader = Module as unknown as { _load: Load };

/** Nest's scanner has found all the app's modules when it calls `scanModulesForDependencies`, and can still take one more. */
function addModuleToApps(exports: unknown, nestFile: string): void {
  const { prototype } = (exports as { DependenciesScanner: { prototype: Scanner } }).DependenciesScanner;
  const scanDependencies = prototype.scanModulesForDependencies;
  prototype.scanModulesForDependencies = async function (...lazyModules) {
    try {
      if (lazyModules.length === 0 && needsModule(this)) {
        await this.scanForModules({ moduleDefinition: loadAdapter(nestFile).LifecycleModule.forRoot() });
      }
    } catch (error) {
      console.warn(`tidewell/register leaves this app as it is: ${String(error)}`);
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

/** Nest 10 and 11 are CommonJS. Waiting for the app to load them lets its tracing patch them first. */
function awaitCommonJsNest(): void {
  const load = loader._load;
  loader._load = function (request, parent, ...rest) {
    const exports = load.call(this, request, parent, ...rest);
    const isScanner = request === './scanner' && /@nestjs[\\/]core[\\/]nest-factory\.js$/.test(parent?.filename ?? '');
    if (isScanner) addModuleToApps(exports, String(parent?.filename));
    return exports;
  };
}

/** Nest 12 is made of ES modules, whose loading Node 20 shows only to a second thread. So its scanner is loaded now, if the entry point can reach it. */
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
  // `node .` names a folder. A path below the entry point finds the packages of a folder and of a file alike.
  const [, entryPoint = '.'] = process.argv;
  try {
    loadEsmNest(join(resolve(entryPoint), 'index.js'));
  } catch (error) {
    console.warn(`tidewell/register could not load NestJS: ${String(error)}`);
  }
}
