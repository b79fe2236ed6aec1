import type { Runtime } from '../../../app/runtime.js';
import { nextTurn, settlesWithin } from '../../../common/async/waits.js';
import type { Intake } from '../../../host/intakes.js';
import { LIMITS, WorkList, type RunningIntake } from '../../../lifecycle/index.js';
import type { IntegrationIntakeOptions } from '../integration.js';
import type { Guard } from './guard.js';

type Needs = Pick<Runtime, 'status' | 'intakes' | 'streams' | 'listeners' | 'lifecycle'>;

/** The intakes of Nest's packages. */
export class PackageIntakes {
  /** Those whose work may be answered over an upgraded socket. */
  readonly overSockets: RunningIntake[] = [];
  readonly #needs: Needs;
  readonly #waiting: RunningIntake[] = [];
  #areLetIn: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get areWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  add({ handover = false, canBeHeld, tellsBroker, ...options }: IntegrationIntakeOptions, guard: Guard): Intake {
    const { intakes, lifecycle } = this.#needs;
    const { open, close, pause, resume, closeOn } = options;
    const isPushed = closeOn === 'listeners';
    const stop = (step: () => unknown): Promise<void> =>
      tellsBroker ? this.#untilStopped(running, guard.call(step)) : guard.call(step);
    const steps = {
      open: open && (() => guard.call(open)),
      resume: resume && (() => guard.call(resume)),
      pause: pause && (() => stop(pause)),
      close: close && (() => (isPushed ? this.#afterRequests().then(() => stop(close)) : stop(close))),
    };
    const name = intakes.freeName(options.name);
    const intake = lifecycle.intakes.addAs(
      { ...options, ...steps, name },
      { canBeHeld: canBeHeld ?? (!isPushed && !handover) },
    );
    const running = intakes.get(name);
    if (handover && isPushed) this.overSockets.push(running);
    if (handover) void running.open();
    else if (this.#areLetIn) queueMicrotask(() => void running.open());
    else this.#waiting.push(running);
    return intake;
  }

  /** Opens them ahead of the other intakes, and gives whether there were any. */
  letIn(): boolean {
    this.#areLetIn = true;
    for (const intake of this.#waiting) void intake.open();
    return this.#waiting.splice(0).length > 0;
  }

  async idle({ list }: RunningIntake): Promise<void> {
    const { streams, status } = this.#needs;
    const present = new WorkList();
    for (const work of list) work.join(present);
    await present.finished();
    // A turn lets a reply be written, and a message that was queued behind it begin.
    await nextTurn();
    if (list.size === 0) return;
    await settlesWithin(list.finished(), status.goingDown ? streams.limit : Infinity, status.over);
    await nextTurn();
  }

  /** A request of a hybrid app may send a message to the app's own transport. */
  #afterRequests(): Promise<unknown> {
    const { listeners, streams } = this.#needs;
    return settlesWithin(listeners.drained, streams.limit);
  }

  /** A broker that is out of reach sends nothing either, so its answer is not waited for long. */
  async #untilStopped({ list }: RunningIntake, stopped: Promise<void>): Promise<void> {
    do await Promise.race([stopped, list.finished()]);
    while (!(await settlesWithin(stopped, LIMITS.goodbye)) && list.size > 0);
  }
}
