import { SignalContext } from '../common/async/signal-context.js';
import { TidewellError } from '../common/errors.js';
import type { IntakeSnapshot } from '../common/events.js';
import type { WorkContext } from '../common/intakes.js';
import { badOption, callable, oneOf, readOptions, text, type Schema } from '../common/options/checks.js';
import { INTAKE_RULES, rulesIn, type IntakeRules } from '../common/options/intake-rules.js';
import { anyToken, nameOf, type Token } from '../common/tokens.js';
import type { IntakeSource, RunningIntake, Work } from '../lifecycle/index.js';
import type { Host } from './host.js';

/** How something that brings work in, such as a queue's consumer, is begun and stopped. */
export interface IntakeOptions extends IntakeRules {
  /** Such as `'sqs:orders'`. No two intakes share one. */
  name: string;
  /** Begins to take work: after the start hooks, and again after a hold. If it throws during the start, that fails. */
  open?: (() => unknown) | undefined;
  /** Takes no more. Running work is waited for afterwards. It alternates with `open`, and the two never overlap. */
  close?: (() => unknown) | undefined;
  /** When a stop closes it: as readiness flips (the default), or with the listeners, after the drain delay. */
  closeOn?: 'drain' | 'listeners' | undefined;
  /** Is called if the drain runs out of time before it has closed and its work has ended. */
  abort?: ((reason: Error) => unknown) | undefined;
  /** With `resume`, it is used for a hold in place of `close` and `open`. */
  pause?: (() => unknown) | undefined;
  /** Takes work again after `pause`. */
  resume?: (() => unknown) | undefined;
  /** The provider whose dependencies its work needs. */
  provider?: Token | undefined;
  /** Says whether it still consumes, as a readiness probe does. `health: { discover: true }` runs it. */
  probe?: (() => unknown) | undefined;
}

/** A live view of something that brings work in. */
export interface Intake extends IntakeSnapshot {
  /** While this process has its lease, a number that is higher for each new holder. */
  readonly fencingToken: number | undefined;
  /**
   * Calls `work` as a piece that a stop waits for, and gives its result or its rejection. Work that comes before the
   * opening, or during a hold, waits. If the app stops instead, it is never called, and this rejects.
   *
   * @example consumer.onMessage = (message) => intake.run(({ signal }) => handle(message, signal));
   */
  run<T>(work: (context: WorkContext) => T | PromiseLike<T>, options?: { name?: string }): Promise<T>;
  /** Counts work that is no promise, and returns what ends it. */
  begin(name?: string): () => void;
  /** Holds it, in this process, and resolves when its running work has ended. A server cannot be held. */
  pause(): Promise<void>;
  /** Lifts the hold of `pause()`. */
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

/** All that brings work into the app. It is `lifecycle.intakes`. */
export class Intakes {
  readonly #host: Host;
  readonly #handles: WeakMap<RunningIntake, Intake> = new WeakMap();

  /** @internal */
  constructor(host: Host) {
    this.#host = host;
  }

  /**
   * Adds a consumer of your own to the start and the drain. In a running app it opens at once.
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
    // What a load balancer feeds has callers that would time out.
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
    // An intake that Tidewell found by itself gives up its name.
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

  /** Throws `TIDEWELL_UNKNOWN_NAME` if there is none of that name. */
  get(name: string): Intake {
    return this.#handleOf(this.#host.intakes.get(name));
  }

  /** In the order in which they were added. */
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
  /** A process that was frozen may have lost its lease, and not have noticed yet. */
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
        const message = `${intake.name} cannot be held, as its work would be lost. To turn readiness to 503, use suspend().`;
        throw new TidewellError('TIDEWELL_WRONG_STATE', message);
      }
      intake.hold('pause()', 'pause() was called');
      await intake.idleUnder('pause()');
    },
    resume: () => intake.release('pause()', 'resume() was called'),
  };
}
