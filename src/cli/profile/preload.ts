// `tidewell profile` has Node load this before an app's entry point. It imports nothing that the app would have to load.
import { writeFileSync } from 'node:fs';
import Module from 'node:module';
import type { Host } from '../../host/host.js';
import type { Recording } from './recording.js';

/** Lets the code behind `listen()` run. */
const SETTLING: number = 100;

type Load = (request: string, ...rest: unknown[]) => unknown;

const bootedAt: number = performance.now();
const packages: Map<string, number> = new Map();

/** What an ES module imports from CommonJS is asked for by its path. */
function packageOf(request: string): string | undefined {
  const inPath = /.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(request)?.[1]?.replace('\\', '/');
  return inPath ?? /^(?!node:|\w:)((?:@[^/]+\/)?[^./\\#][^/]*)/.exec(request)?.[1];
}

/** Node has no way to time the running of an ES module, so those are only in the total. */
function timeRequires(): () => void {
  const loader = Module as unknown as { _load: Load };
  const load = loader._load;
  let isIdle = false;
  loader._load = function (this: unknown, request, ...rest) {
    const name = isIdle ? undefined : packageOf(request);
    if (name === undefined) return load.call(this, request, ...rest);
    const began = performance.now();
    isIdle = true;
    try {
      return load.call(this, request, ...rest);
    } finally {
      isIdle = false;
      packages.set(name, (packages.get(name) ?? 0) + performance.now() - began);
    }
  };
  return () => (isIdle = true);
}

function record(host: Host, file: string): void {
  const { settings, status, events, engine } = host;
  const createdAt = performance.now();
  const times: { startedAt?: number; readyAt?: number } = {};
  const stop = (): void => {
    Object.assign(settings, { drainDelay: () => 0 });
    void engine.stop('profiled');
  };
  events.on((event) => {
    if (event.type === 'state' && event.state === 'starting') times.startedAt = performance.now();
    if (event.type === 'state' && event.state === 'running') {
      times.readyAt = performance.now();
      setTimeout(stop, SETTLING);
    }
    if (event.type !== 'report') return;
    const { ok, errors } = event.report;
    const recording: Recording = {
      bootedAt,
      importedAt: Math.min(createdAt, status.startBegan ?? Infinity),
      createdAt,
      startedAt: times.startedAt,
      readyAt: times.readyAt,
      packages: [...packages],
      snapshot: host.inspect(),
      ok,
      errors: errors.map((error) => (error instanceof Error ? error.message : String(error))),
    };
    writeFileSync(file, JSON.stringify(recording));
  });
}

const recordingFile: string | undefined = process.env.TIDEWELL_RECORDING;
if (recordingFile) {
  const stopTiming = timeRequires();
  const profiler = Symbol.for('tidewell.profiler');
  Reflect.set(globalThis, profiler, (host: Host) => {
    Reflect.deleteProperty(globalThis, profiler);
    stopTiming();
    record(host, recordingFile);
  });
}
