import { noop } from '../../../common/async/promises.js';
import { patch } from '../../../common/patch/patch.js';
import { handlerCreatorOf, type NestApp } from '../internals.js';
import type { Link } from './link.js';

interface Running {
  readonly name: string;
  readonly since: number;
  readonly result: Promise<unknown>;
}

/** Adds what the drain of a server cannot see from outside. */
export function connectControllers({ runtime }: Link, app: NestApp): void {
  const creator = handlerCreatorOf(app);
  followHandlers(runtime, creator);
}

/** Waits for the handlers that go on after their reply, as with a 202. */
function followHandlers({ listeners, settings, work }: Link['runtime'], creator: unknown): void {
  const running = new Set<Running>();
  patch(creator, 'create', (proceed, [instance, , method]) => {
    const handle = proceed() as (...args: unknown[]) => Promise<unknown>;
    const name = `${(instance as object).constructor.name}.${String(method)}`;
    return (...args: unknown[]) => {
      const call = { name, since: performance.now(), result: handle(...args) };
      const forget = (): boolean => running.delete(call);
      running.add(call);
      // Nest awaits the result too, and handles its rejection.
      call.result.then(forget, forget);
      return call.result;
    };
  });
  void listeners.drained.then(() => {
    // An older one has had its time, and may never end.
    const oldest = performance.now() - settings.drainTimeout;
    for (const { name, since, result } of running) {
      if (since > oldest) void work.trackForApp(name, () => result.catch(noop));
    }
  });
}
