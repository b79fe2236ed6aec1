import type { Runtime } from '../../../app/runtime.js';
import { nextTurn, settlesWithin } from '../../../common/async/waits.js';
import { listOf } from '../../../common/text.js';
import { untilStopped } from '../../../extensions/queues/broker-answer.js';
import type { Intake } from '../../../host/intakes.js';
import { WorkQuery, type Loss, type RunningIntake } from '../../../lifecycle/index.js';
import type { IntegrationIntakeOptions } from '../integration.js';
import type { Guard } from './guard.js';

const NOT_CLOSED: Loss = (names) =>
  `The stop gave up on closing ${listOf(names)} a second after the last job. If Redis is out of reach, jobs that had just ended will run again.`;

/** The intakes of Nest's packages. */
export class PackageIntakes {
  /** The intakes whose replies may be sent over an upgraded socket. */
  readonly overSockets: RunningIntake[] = [];
  readonly #runtime: Runtime;
  readonly #waiting: RunningIntake[] = [];
  #areLetIn: boolean = false;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get areWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  add(given: IntegrationIntakeOptions, guard: Guard): Intake {
    const { intakes, lifecycle, listeners, needed } = this.#runtime;
    const { handover = false, canBeHeld, tellsBroker, valve, isSchedule, finishesDelivered, ...options } = given;
    const { open, close, pause, resume, closeOn } = options;
    const isPushed = closeOn === 'listeners';
    const stop = (step: () => unknown): Promise<unknown> =>
      tellsBroker ? untilStopped(running.work, guard.call(step)) : guard.call(step);
    const closeInTurn = async (step: () => unknown): Promise<void> => {
      // A request of a hybrid app may send a message to the app's own transport.
      if (isPushed) await listeners.afterRequests();
      if (valve)
        await needed.linger(running, { shut: () => guard.call(valve.shut), open: () => guard.call(valve.open) });
      await stop(step);
    };
    const steps = {
      open: open && (() => guard.call(open)),
      resume: resume && (() => guard.call(resume)),
      pause: pause && (() => stop(pause)),
      close: close && (() => closeInTurn(close)),
    };
    const name = intakes.freeName(options.name);
    const intake = lifecycle.intakes.addAs(
      { ...options, ...steps, name },
      {
        canBeHeld: canBeHeld ?? (!isPushed && !handover),
        worksInDrain: isSchedule,
        finishesDelivered,
        isWaitingForOthers: () => needed.isLingering(running),
      },
    );
    const running = intakes.get(name);
    if (valve) needed.queues.push(running);
    if (handover || isSchedule) needed.followers.add(running);
    if (handover && isPushed) this.overSockets.push(running);
    if (handover) void running.open();
    else if (this.#areLetIn) queueMicrotask(() => void running.open());
    else this.#waiting.push(running);
    return intake;
  }

  /** Opens the packages' intakes ahead of the other intakes. Returns whether any were waiting to open. */
  letIn(): boolean {
    this.#areLetIn = true;
    for (const intake of this.#waiting) void intake.open();
    return this.#waiting.splice(0).length > 0;
  }

  async idle({ work }: RunningIntake): Promise<void> {
    const { streams, status } = this.#runtime;
    for (const { ended } of work.pieces()) await ended;
    // One turn of the event loop lets a reply be written, and lets the next queued message begin.
    await nextTurn();
    if (work.size === 0) return;
    await settlesWithin(work.finished(), status.goingDown ? streams.limit : Infinity, status.over);
    await nextTurn();
  }

  /** Waits for a queue's `close`, for up to a second after the jobs of all queues have ended. */
  async untilClosed(name: string, closing: Promise<unknown>): Promise<unknown> {
    const { losses, needed } = this.#runtime;
    const work = new WorkQuery(() => needed.queues.flatMap((queue) => queue.work.pieces()));
    if (await untilStopped(work, closing)) return closing;
    losses.add(NOT_CLOSED, name);
    return undefined;
  }
}
