import { onAbort } from '../common/async/signals.js';
import { complete } from '../common/async/steps.js';
import type { Hook } from '../common/hooks.js';
import type { Core, Parts } from '../lifecycle/index.js';
import type { Copies } from './copies.js';
import type { Outcomes } from './outcomes.js';
import type { WorkerRegistry } from './registry.js';
import { Group, withDescendants } from './tree/group.js';
import { requestLaunch } from './tree/launch-order.js';
import type { Worker } from './tree/worker.js';
import { haltHook, launchHook, planHalts } from './worker-hooks.js';

interface Needs extends Core, Pick<Parts, 'stopReport' | 'runner' | 'addShutdownTask' | 'engine'> {
  readonly registry: WorkerRegistry;
  readonly outcomes: Outcomes;
  readonly isEnabled: () => boolean;
}

/** When workers begin and end. The drain does not wait for them: each is awaited at its own turn to stop, under its own timeout. */
export class WorkerPhases {
  readonly #needs: Needs;
  #stage: 'constructing' | 'start hooks' | 'open' = 'constructing';

  constructor(needs: Needs) {
    this.#needs = needs;
    onAbort(needs.status.over, () => needs.registry.members.forEach((member) => member.move('finish')));
  }

  /** The hooks through which a provider begins and ends a worker. */
  hooksFor(copies: Copies): Hook[] {
    if (!this.#needs.isEnabled()) return [];
    return [launchHook(copies, () => this.#begin(copies)), haltHook(this.#needs, copies)];
  }

  /** Takes in a worker that no provider owns. */
  added(copies: Copies): void {
    const beginsEarly = this.#stage === 'start hooks' && copies.definition.settings.startOn === 'start';
    copies.begun = this.#stage === 'open' || beginsEarly;
    this.addedCopy(copies.workers[0] as Worker);
  }

  addedCopy(worker: Worker): void {
    const { status, registry } = this.#needs;
    const copies = registry.copiesOf(worker);
    if (status.goingDown) return worker.dismiss();
    // A provider's worker joins its group as it begins, since a start hook may be what adds the group.
    if (copies.begun || !copies.definition.component) this.#join(worker);
    const firstCopyRuns = copies.workers[0]?.attempt !== undefined;
    if (copies.begun && (worker.settings.autoStart !== false || firstCopyRuns)) requestLaunch(worker);
  }

  addedGroup(group: Group): void {
    if (this.#stage === 'open') group.move('queue');
  }

  /** Launches a worker, or has it begin with the others if it is too early. Gives whether it was launched. */
  startByHand(worker: Worker): boolean {
    const { isEnabled, events } = this.#needs;
    const { component } = worker.origin;
    if (!isEnabled()) {
      events.warn(`${worker.name} was not started, because the app has workers: false`);
      return false;
    }
    const mayRun = component ? component.state === 'started' : this.#stage !== 'constructing';
    if (!mayRun) {
      worker.move('queue');
      return false;
    }
    this.#join(worker);
    requestLaunch(worker);
    return true;
  }

  /** Begins the added workers that do not wait for the start hooks. */
  beforeStartHooks(): void {
    if (!this.#needs.isEnabled()) return;
    this.#stage = 'start hooks';
    for (const copies of this.#addedCopies()) if (copies.definition.settings.startOn === 'start') this.#begin(copies);
  }

  /** Begins the added workers, and waits for those with a `readyTimeout`. */
  async launch(): Promise<void> {
    const { isEnabled, registry, runner, engine } = this.#needs;
    if (!isEnabled()) return;
    this.#stage = 'open';
    for (const member of registry.members) if (member instanceof Group && member.state === 'idle') member.move('queue');
    const launches = this.#addedCopies().map(async (copies) => {
      const hook = launchHook(copies, () => this.#begin(copies));
      const result = await complete(runner.run(undefined, hook, Infinity));
      if ('error' in result) engine.failStart(result.name, result.error);
    });
    await Promise.all(launches);
  }

  /** Nothing restarts from here on. */
  drain(): void {
    const { registry, addShutdownTask } = this.#needs;
    this.#dismissWaiting();
    const halts = planHalts(this.#needs, registry);
    if (halts) addShutdownTask(halts);
    for (const copies of registry.allCopies) if (copies.definition.settings.stopOn === 'drain') void copies.end();
  }

  /** What is not running now will not begin. */
  #dismissWaiting(): void {
    const { isEnabled, registry, outcomes } = this.#needs;
    for (const member of registry.members) {
      const { name, state, settings } = member;
      if (!['idle', 'queued', 'backoff', 'held'].includes(state)) continue;
      // A job of another role or another replica is not this process's to do.
      const isOfOthers = state === 'held' && !registry.copiesOf(member).isOwnToRun;
      const wasToRun = isEnabled() && !isOfOthers && (state !== 'idle' || settings.autoStart !== false);
      if (settings.once && wasToRun) outcomes.jobsCutShort.push(name);
      if (member instanceof Group) member.move('finish');
      else member.dismiss();
    }
  }

  /** In the order of the tree, in which the members of a group begin. */
  #addedCopies(): Copies[] {
    const { registry } = this.#needs;
    const copies = withDescendants(registry.topMembers).flatMap(({ name }) => registry.copiesNamed(name) ?? []);
    const scaledToNothing = registry.allCopies.filter(({ workers }) => workers.length === 0);
    return copies.concat(scaledToNothing).filter(({ definition }) => !definition.component);
  }

  #begin(copies: Copies): void {
    copies.begun = true;
    for (const worker of copies.workers) {
      if (worker.hasEnded) continue;
      this.#join(worker);
      const isWanted = worker.state === 'idle' ? worker.settings.autoStart !== false : worker.state === 'queued';
      if (isWanted) requestLaunch(worker);
    }
  }

  #join(worker: Worker): void {
    if (!worker.parent) this.#needs.registry.groupFor(worker)?.add(worker);
  }
}
