// `tidewell profile` has Node load this before an app's entry point. It imports nothing that the app would have to load.
import { writeFileSync } from 'node:fs';
import Module from 'node:module';
import type { StopReport } from '../../common/events.js';
import type { Host } from '../../host/host.js';
import type { Recording } from './recording.js';

/** An app that listens is stopped this many milliseconds after it is ready, so that the code after `listen()` can run. */
const SETTLING: number = 100;

/** An app that does not listen may only be there to read settings. The entry point gets this long to make the real app. */
const NEXT_APP: number = 3000;

const PROFILED: string = 'profiled';

type Load = (request: string, ...rest: unknown[]) => unknown;

const bootedAt: number = performance.now();
const packages: Map<string, number> = new Map();
/** When the entry point began to make its first app. */
let importedAt: number | undefined;
/** The app that is being measured: the last one to be made or started, unless an earlier one is already serving. */
let measured: Host | undefined;

/** Returns the package's name. When an ES module imports a CommonJS package, the request is a file path. */
function packageOf(request: string): string | undefined {
  const inPath = /.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(request)?.[1]?.replace('\\', '/');
  return inPath ?? /^(?!node:|\w:)((?:@[^/]+\/)?[^./\\#][^/]*)/.exec(request)?.[1];
}

/** Times each package's `require`, until the returned function is called. Node cannot time an ES module, so those count only in the total. */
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

/** The package's own files are not loaded if the entry point has a copy of them in a bundle. */
function isBundled(): boolean {
  return !Object.keys(require.cache).some((file) => /dist.shared.core\.js$/.test(file));
}

function measure(host: Host): void {
  const isServing = measured?.status.state === 'running' && measured.intakes.isListening;
  if (!isServing) measured = host;
}

function record(host: Host, file: string): void {
  const { settings, status, events, engine, intakes } = host;
  const createdAt = performance.now();
  const beganAt = (): number => Math.min(createdAt, status.startBegan ?? Infinity);
  const times: { startedAt?: number; readyAt?: number } = {};
  const stop = (): void => {
    if (measured !== host) return;
    Object.assign(settings, { drainDelay: () => 0 });
    void engine.stop(PROFILED);
  };
  const write = ({ ok, errors }: StopReport): void => {
    if (measured !== host) return;
    const recording: Recording = {
      bootedAt,
      importedAt: importedAt ?? beganAt(),
      beganAt: beganAt(),
      createdAt,
      startedAt: times.startedAt,
      readyAt: times.readyAt,
      isBundled: isBundled(),
      packages: [...packages],
      snapshot: host.inspect(),
      ok,
      errors: errors.map((error) => (error instanceof Error ? error.message : String(error))),
    };
    writeFileSync(file, JSON.stringify(recording));
  };
  // Nest's driver says when its start began only after it has made the runtime.
  queueMicrotask(() => (importedAt ??= beganAt()));
  measure(host);
  events.on((event) => {
    if (event.type === 'state' && event.state === 'starting') {
      times.startedAt = performance.now();
      measure(host);
    }
    if (event.type === 'state' && event.state === 'running') {
      times.readyAt = performance.now();
      setTimeout(() => (intakes.isListening ? stop() : setTimeout(stop, NEXT_APP)), SETTLING);
    }
    if (event.type !== 'report') return;
    const { report } = event;
    const wasClosedByEntryPoint = report.ok && report.reason !== PROFILED && !report.reason.startsWith('SIG');
    if (!wasClosedByEntryPoint) return write(report);
    setTimeout(() => write(report), NEXT_APP).unref();
    process.once('exit', () => write(report));
  });
}

const recordingFile: string | undefined = process.env.TIDEWELL_RECORDING;
if (recordingFile) {
  const stopTiming = timeRequires();
  Reflect.set(globalThis, Symbol.for('tidewell.profiler'), (host: Host) => {
    stopTiming();
    record(host, recordingFile);
  });
}
