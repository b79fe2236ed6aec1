import { deferred } from '../common/async.js';

interface Owner {
  readonly stop: (reason: string) => void;
  /** Resolves once it is ready for the exit, or has left. */
  readonly exitCode: Promise<number>;
  isReady: boolean;
}

interface Register {
  readonly owners: Set<Owner>;
  reserved: boolean;
}

/** One app's part in the process. */
export interface Share {
  /** Stops the other apps, and resolves when all are ready for the exit, to the first of their codes that is not 0. */
  readonly finish: (exitCode: number, reason: string) => Promise<number>;
  /** Whether every other app is ready for the exit. */
  readonly isLast: () => boolean;
  readonly leave: () => void;
}

/** A global symbol, so that a second copy of the package sees the same apps. */
const REGISTER: unique symbol = Symbol.for('tidewell.processOwners');

function register(): Register {
  const shared: { [REGISTER]?: Register } = globalThis as object;
  shared[REGISTER] ??= { owners: new Set(), reserved: false };
  return shared[REGISTER];
}

/** How many apps own the process. */
export function ownerCount(): number {
  return register().owners.size;
}

/** Makes any app that asks for the process fail before it starts. */
export function reserveProcess(): void {
  register().reserved = true;
}

export function processIsReserved(): boolean {
  return register().reserved;
}

export function joinOwners(stop: Owner['stop']): Share {
  const { owners } = register();
  const ready = deferred<number>();
  const owner: Owner = { stop, exitCode: ready.promise, isReady: false };
  owners.add(owner);
  return {
    async finish(exitCode, reason) {
      owner.isReady = true;
      ready.resolve(exitCode);
      const others = [...owners].filter((other) => other !== owner);
      for (const other of others) other.stop(reason);
      const codes = await Promise.all(others.map((other) => other.exitCode));
      return codes.find((code) => code !== 0) ?? 0;
    },
    isLast: () => [...owners].every((other) => other === owner || other.isReady),
    leave() {
      owners.delete(owner);
      ready.resolve(0);
    },
  };
}
