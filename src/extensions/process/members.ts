import { deferred } from '../../common/async/promises.js';
import { TidewellError } from '../../common/errors.js';

/** The part of an app that the other apps in its process can use. */
interface SharedApp {
  readonly stop: (reason: string) => void;
  /** Resolves when the app has stopped. */
  readonly stopped: Promise<unknown>;
  /** If the app is stopping, returns a promise that resolves when its listeners have closed. */
  readonly portsFreed: () => Promise<unknown> | undefined;
}

interface Owner extends SharedApp {
  /** Resolves once the app's output is flushed, or the app has released the process. */
  readonly exitCode: Promise<number>;
  isExiting: boolean;
}

interface Register {
  readonly owners: Set<Owner>;
  reserved: boolean;
}

/** A global symbol, so that a second copy of the package, as after a hot reload, sees the same apps. */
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

/**
 * Makes any later attempt to bootstrap an app fail before it starts. The CLI uses this when it imports a user's module.
 */
export function reserveProcess(): void {
  register().reserved = true;
}

export function isReserved(): boolean {
  return register().reserved;
}

export function refuseIfReserved(): void {
  if (!isReserved()) return;
  throw new TidewellError(
    'TIDEWELL_ALREADY_BOOTSTRAPPED',
    'This file starts the app when it is imported. Pass the file that exports the root module instead.',
  );
}

/** Registers an app as an owner of the process, and coordinates its exit with the other apps there. */
export class ProcessMember {
  readonly #owner: Owner;
  readonly #giveExitCode: (exitCode: number) => void;

  constructor(member: SharedApp) {
    const exitCode = deferred<number>();
    this.#giveExitCode = exitCode.resolve;
    this.#owner = { ...member, exitCode: exitCode.promise, isExiting: false };
    register().owners.add(this.#owner);
  }

  /** Whether another app still needs the process. */
  get isNeededByOthers(): boolean {
    return this.#others.some((other) => !other.isExiting);
  }

  get #others(): Owner[] {
    return [...register().owners].filter((other) => other !== this.#owner);
  }

  /** Resolves when the other apps that are stopping have closed their listeners. Returns `undefined` if none is stopping. */
  portsFreed(): Promise<unknown> | undefined {
    const closings = this.#others.flatMap((other) => other.portsFreed() ?? []);
    return closings.length > 0 ? Promise.all(closings) : undefined;
  }

  /** Resolves when the other apps have stopped. */
  stopOthers(reason: string): Promise<unknown> {
    for (const other of this.#others) other.stop(reason);
    return Promise.all(this.#others.map((other) => other.stopped));
  }

  beginExit(): void {
    this.#owner.isExiting = true;
  }

  /** Waits until every app is ready to exit. Resolves to the first non-zero exit code of the other apps, or 0. */
  async finish(exitCode: number): Promise<number> {
    this.#giveExitCode(exitCode);
    const codes = await Promise.all(this.#others.map((other) => other.exitCode));
    return codes.find((code) => code !== 0) ?? 0;
  }

  leave(): void {
    register().owners.delete(this.#owner);
    this.#giveExitCode(0);
  }
}
