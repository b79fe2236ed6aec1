// What the tests on fake time share: one log of what happened and when, and parts that write to it.
import * as tidewell from 'tidewell';
import { ControlModule, Router, type ControlEvent, type ControlOptions } from 'tidewell/control';
import { beforeEach, vi } from 'vitest';
import { aborted, boom, node, sleep, started, useFakeTime } from './index.js';

export const log: string[] = [];
let began: number;

export function useStory() {
  useFakeTime();
  beforeEach(() => {
    log.length = 0;
    began = Date.now();
  });
}

export const elapsed = () => Date.now() - began;
export const note = (text: string) => log.push(`${text}@${elapsed()}`);
export const takes = (ms: number, text: string) => () => sleep(ms).then(() => note(text));
export const says = (text: string) => () => void log.push(text);
export const both = (name: string) => ({ onStart: says(`+${name}`), onShutdown: says(`-${name}`) });
export const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);
export const FAST = { backoff: { min: 10, max: 10 } };
export const idle = ({ signal }: { signal: AbortSignal }) => aborted(signal);

/** A provider that notes when it closes. */
export const closes = (name: string, inject: string[] = []) =>
  node(name, inject, { onShutdown: () => note(`-${name}`) });

/** A provider with decorated methods. `hooks` maps a decorator's name to a method, or to [method, ...its arguments]. */
export function provider(name: string, inject: string[], hooks: Record<string, any>) {
  const type = { [name]: class {} }[name];
  for (const [decorator, hook] of Object.entries(hooks)) {
    const [value, ...args] = [hook].flat();
    const key = decorator[0].toLowerCase() + decorator.slice(1);
    type.prototype[key] = value;
    tidewell[decorator.replace(/\d+$/, '')](...args)(type.prototype, key, { value });
  }
  tidewell.Injectable({ inject })(type);
  return { provide: name, useClass: type };
}

/** A worker that logs its runs, and crashes when it is told to. */
export function puppet(name: string) {
  const self = {
    name,
    crash: () => undefined as void,
    run: ({ signal }: tidewell.WorkerContext) =>
      new Promise<void>((resolve, reject) => {
        log.push(`+${name}`);
        let over = false;
        self.crash = () => ((over = true), reject(boom));
        void aborted(signal)
          .then(() => sleep(1))
          .then(() => over || (log.push(`-${name}`), resolve()));
      }),
  };
  return self;
}
export const spec = ({ name, run }: ReturnType<typeof puppet>, more = {}) => ({ name, run, ...more });

/** A worker that takes `up` ms to be ready and `down` ms to end. */
export const slow =
  (name: string, up = 10, down = 10) =>
  async ({ signal, ready }: tidewell.WorkerContext) => {
    note(`+${name}`);
    const timer = setTimeout(ready, up);
    await aborted(signal);
    clearTimeout(timer);
    await sleep(down);
    note(`-${name}`);
  };

export const states = ({ supervisor }: { supervisor: tidewell.Supervisor }) =>
  supervisor.list().map(({ name, state }) => `${name} ${state}`);

export const messages = (errors: readonly unknown[]) => errors.map((error) => (error as Error).message);

export const record = ({ topic, payload }: ControlEvent) =>
  void log.push(payload === undefined ? topic : `${topic} ${JSON.stringify(payload)}`);

export async function control(options: ControlOptions, providers: any[] = [], appOptions = {}) {
  const app = await started({ imports: [ControlModule.forRoot(options)], providers }, appOptions);
  return Object.assign(app, { router: app.get(Router) });
}
