import { SignalContext } from '../common/async/signal-context.js';
import { TidewellError } from '../common/errors.js';
import type { IntakeSnapshot } from '../common/events.js';
import type { WorkContext } from '../common/intakes.js';
import { badOption, callable, oneOf, readOptions, text, type Schema } from '../common/options/checks.js';
import { INTAKE_RULES, rulesIn, type IntakeRules } from '../common/options/intake-rules.js';
import { anyToken, nameOf, type Token } from '../common/tokens.js';
import type { IntakeSource, RunningIntake, Work } from '../lifecycle/index.js';
import type { Host } from './host.js';

/** Describes how to start and stop an intake: a source of work, such as a queue's consumer. */
export interface IntakeOptions extends IntakeRules {
  /** A unique name, such as `'sqs:orders'`. */
  name: string;
  /**
   * Starts taking work. It is called after the start hooks, and again after a pause. If it throws during the start, the
   * start fails.
   */
  open?: (() => unknown) | undefined;
  /**
   * Stops taking new work. Tidewell then waits for the running work. Calls to `open` and `close` alternate, and never
   * overlap.
   */
  close?: (() => unknown) | undefined;
  /**
   * When a stop closes the intake: as readiness turns 503 (`'drain'`, the default), or after the drain delay
   * (`'listeners'`).
   */
  closeOn?: 'drain' | 'listeners' | undefined;
  /** Called if the drain times out before the intake has closed and its work has ended. */
  abort?: ((reason: Error) => unknown) | undefined;
  /** Stops taking work for a while. If it is set, a pause calls `pause` and `resume` instead of `close` and `open`. */
  pause?: (() => unknown) | undefined;
  /** Takes work again after `pause`. */
  resume?: (() => unknown) | undefined;
  /** The provider that does the intake's work. `pauseWhileDown` watches the probes of this provider's dependencies. */
  provider?: Token | undefined;
  /** A readiness probe that checks whether the intake is still consuming. It runs only if `health.discover` is set. */
  probe?: (() => unknown) | undefined;
}

/** A live view of an intake: a source of work, such as a server, a queue's consumer or a schedule. */
export interface Intake extends IntakeSnapshot {
  /**
   * The fencing token of the intake's lease, which increases with each new leader. It is `undefined` unless this
   * process is the leader.
   */
  readonly fencingToken: number | undefined;
  /**
   * Runs `work`, makes a stop wait for it, and returns its result or rejection. If the intake is not open yet or is
   * paused, `work` waits until it opens. If the app stops first, `work` is never called and the promise rejects.
   *
   * @example consumer.onMessage = (message) => intake.run(({ signal }) => handle(message, signal));
   */
  run<T>(work: (context: WorkContext) => T | PromiseLike<T>, options?: { name?: string }): Promise<T>;
  /** Makes a stop wait for work that has no promise. Returns a function to call when the work has ended. */
  begin(name?: string): () => void;
  /**
   * Pauses the intake in this process, and resolves when its running work has ended. Rejects for an intake that cannot
   * be paused, such as a server.
   */
  pause(): Promise<void>;
  /** Undoes `pause()`. The intake stays paused if there is another reason, such as an outage. */
  resume(): void;
}

const OPTIONS = {
  name: text,
  open: callable,
  close: callable,
  closeOn: oneOf('drain', 'listeners'),
  abort: callable,
  pause: callable,
  resume: callable,
  provider: anyToken,
  probe: callable,
  ...INTAKE_RULES,
} satisfies Schema;

/** An intake cannot be removed, so code that adds one for each message would fill the heap. */
const MOST_INTAKES: number = 100_000;

const RUN_OPTIONS = { name: text } satisfies Schema;

/** The app's intakes: its servers, consumers, schedules and other sources of work. Available as `lifecycle.intakes`. */
export class Intakes {
  readonly #host: Host;
  readonly #handles: WeakMap<RunningIntake, Intake> = new WeakMap();

  /** @internal */
  constructor(host: Host) {
    this.#host = host;
  }

  /**
   * Adds your own consumer, which Tidewell opens at the start and closes in the drain. In a running app it opens at
   * once.
   *
   * @example const intake = lifecycle.intakes.add({ name: 'sqs:orders', open: () => sqs.start(), close: () => sqs.stop() });
   */
  add(options: IntakeOptions): Intake {
    return this.addAs(options, { madeBy: 'app' });
  }

  /** @internal */
  addAs(options: IntakeOptions, internal: Partial<IntakeSource>): Intake {
    const { status, events, intakes, findProvider } = this.#host;
    const place = 'lifecycle.intakes.add()';
    const { closeOn = 'drain', provider, ...given } = readOptions(options, OPTIONS, place);
    const name = text(given.name, `Option "name" of ${place}`);
    // An intake that closes with the listeners cannot be held (paused), because its callers would time out.
    const canBeHeld = internal.canBeHeld ?? closeOn === 'drain';
    if (!canBeHeld && (given.lease !== undefined || given.pauseWhileDown))
      throw badOption(
        `Option "closeOn" of ${name}, which is to be held,`,
        closeOn,
        "'drain', as what listens cannot be held",
      );
    if (given.pause) callable(given.resume, `Option "resume" of ${name}, which has "pause",`);
    if (given.resume) callable(given.pause, `Option "pause" of ${name}, which has "resume",`);
    if (given.open) callable(given.close, `Option "close" of ${name}, which has "open",`);
    // If Tidewell discovered an intake with this name, rename that one, so that the app's own intake gets the name.
    const namesake = intakes.has(name) ? intakes.get(name) : undefined;
    if (namesake?.source.madeBy === 'search') intakes.list(namesake, `${name} (found)`);
    if (intakes.has(name)) {
      throw new TidewellError(
        'TIDEWELL_DUPLICATE_NAME',
        `There is already an intake named ${name}. Choose another name.`,
      );
    }
    if (intakes.size >= MOST_INTAKES) {
      throw new TidewellError(
        'TIDEWELL_BAD_OPTION',
        `The intake ${name} cannot be added, because the app already has 100,000. Let consumers of one kind share an intake.`,
      );
    }
    status.refuseInStop(`The intake ${name} cannot be added`);
    const found =
      provider === undefined
        ? undefined
        : findProvider(provider, `The intake ${name} has no provider ${nameOf(provider)}`);
    const component = Promise.resolve(found).catch((error: unknown) => void events.logError(name, error));
    return this.#handleOf(
      intakes.add({ ...given, ...internal, name, closeOn, canBeHeld, provider: component, rules: rulesIn(given) }),
    );
  }

  /** @internal */
  has(name: string): boolean {
    return this.#host.intakes.has(name);
  }

  /** Returns the intake with this name. Throws `TIDEWELL_UNKNOWN_NAME` if there is none. */
  get(name: string): Intake {
    return this.#handleOf(this.#host.intakes.get(name));
  }

  /** Returns all intakes, in the order in which they were added. */
  list(): Intake[] {
    return this.#host.intakes.all.map((intake) => this.#handleOf(intake));
  }

  #handleOf(intake: RunningIntake): Intake {
    const handle = this.#handles.get(intake) ?? createHandle(intake);
    this.#handles.set(intake, handle);
    return handle;
  }
}

function contextOf(intake: RunningIntake, piece: Work): WorkContext {
  const context = new SignalContext(piece);
  return intake.guards.length > 0 ? Object.assign(context, intake.context) : context;
}

function createHandle(intake: RunningIntake): Intake {
  const unnamed = `work of ${intake.name}`;
  /** Checks the lease before a read, because a process that was frozen may have lost its lease without noticing. */
  const reviewed = (): RunningIntake => {
    intake.review();
    return intake;
  };
  return {
    get name() {
      return intake.name;
    },
    get state() {
      return reviewed().state;
    },
    get heldBy() {
      return [...reviewed().heldBy];
    },
    get fencingToken() {
      return reviewed().context.fencingToken;
    },
    get running() {
      return intake.running;
    },
    get oldestMs() {
      return intake.describe().oldestMs;
    },
    get lastFinishedAt() {
      return intake.describe().lastFinishedAt;
    },
    get failuresInARow() {
      return intake.describe().failuresInARow;
    },
    run(work, options) {
      callable(work, 'What was given to intake.run()');
      const { name = unnamed } = readOptions(options, RUN_OPTIONS, 'intake.run()');
      return intake.run(name, (piece) => work(contextOf(intake, piece)));
    },
    begin(name = unnamed) {
      const work = intake.begin(text(name, 'The name given to intake.begin()'));
      return () => intake.end(work);
    },
    async pause() {
      if (!intake.source.canBeHeld) {
        const message = `${intake.name} cannot be held (paused), because its incoming work would be lost. To turn readiness to 503, use suspend().`;
        throw new TidewellError('TIDEWELL_WRONG_STATE', message);
      }
      intake.hold('pause()', 'pause() was called');
      await intake.idleUnder('pause()');
    },
    resume: () => intake.release('pause()', 'resume() was called'),
  };
}
