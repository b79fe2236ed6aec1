import { onAbort } from '../common/async/signals.js';
import { begin, complete, type Pending } from '../common/async/steps.js';
import type { Cut } from '../common/events.js';
import { isWorker, type Hook, type HookContext } from '../common/hooks.js';
import { UP, type Component, type Core, type Extension } from '../lifecycle/index.js';
import type { Copies } from './copies.js';
import { accountForJobs } from './jobs.js';
import type { Outcomes } from './outcomes.js';
import type { WorkerRegistry } from './registry.js';
import type { WorkerFunction } from './runs/context.js';
import { Group, withDescendants } from './tree/group.js';
import { requestLaunch } from './tree/launch-order.js';
import type { Worker, WorkerDefinition } from './tree/worker.js';
import { haltHook, launchHook, planHalts } from './worker-hooks.js';

interface Needs extends Core {
  readonly registry: WorkerRegistry;
  readonly outcomes: Outcomes;
  readonly isEnabled: () => boolean;
  readonly declare: (definition: WorkerDefinition) => Copies;
}

function launchesEarly({ kind, settings }: Hook): boolean {
  return kind === 'launch' && settings.startOn === 'start';
}

/**
 * The extension that starts and stops workers with the app. The drain does not wait for workers: each is awaited at its
 * place in the shutdown order, under its own timeout.
 */
export class WorkerPhases implements Extension {
  readonly name: string = 'workers';
  readonly #needs: Needs;
  #stage: 'constructing' | 'start hooks' | 'open' = 'constructing';

  constructor(needs: Needs) {
    this.#needs = needs;
    onAbort(needs.status.over, () => needs.registry.members.forEach((member) => member.move('finish')));
  }

  /**
   * Declares a provider's `@Background`, `@Every` and `@Cron` methods as workers, and adds hooks to start and stop
   * them.
   */
  providerConstructed(component: Component): void {
    const { isEnabled, declare } = this.#needs;
    for (const hook of component.hooks.filter(isWorker)) {
      const work: WorkerFunction = (context) => hook.run(component.instance, context as unknown as HookContext);
      const copies = declare({ name: hook.name, settings: hook.settings, work, component });
      if (!isEnabled()) continue;
      const launch = launchHook(copies, () => this.#begin(copies));
      component.hooks = component.hooks.concat(launch, haltHook(this.#needs, copies));
    }
  }

  /** Handles a newly added worker that no provider owns, and launches it if startup has got far enough. */
  added(copies: Copies): void {
    const beginsEarly = this.#stage === 'start hooks' && copies.definition.settings.startOn === 'start';
    copies.begun = this.#stage === 'open' || beginsEarly;
    this.addedCopy(copies.workers[0] as Worker);
  }

  addedCopy(worker: Worker): void {
    const { status, registry } = this.#needs;
    const copies = registry.copiesOf(worker);
    if (status.goingDown) return worker.dismiss();
    // A provider's worker joins its group only at launch, because a start hook may be the code that adds the group.
    if (copies.begun || !copies.definition.component) this.#join(worker);
    const firstCopyRuns = copies.workers[0]?.attempt !== undefined;
    if (copies.begun && (worker.settings.autoStart !== false || firstCopyRuns)) requestLaunch(worker);
  }

  addedGroup(group: Group): void {
    if (this.#stage === 'open') group.move('queue');
  }

  /**
   * Handles `handle.start()`. If startup has not got far enough, queues the worker to launch with the others. Returns
   * whether it was launched now.
   */
  startByHand(worker: Worker): boolean {
    const { isEnabled, events } = this.#needs;
    const { component } = worker;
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

  /** Launches the `supervisor.add()` workers that have `startOn: 'start'`. */
  beforeStartHooks(): void {
    const { isEnabled, runner } = this.#needs;
    if (!isEnabled()) return;
    runner.expect('launch');
    this.#stage = 'start hooks';
    for (const copies of this.#addedCopies()) if (copies.definition.settings.startOn === 'start') this.#begin(copies);
  }

  /** Launches the provider's workers that have `startOn: 'start'`. */
  providerStarted(component: Component): Pending {
    const { providers, runner } = this.#needs;
    if (providers.hookCount('launch') === 0) return undefined;
    return begin(runner.runEachInStart(component, component.hooks.filter(launchesEarly)));
  }

  /** Launches all remaining workers, and waits for those with a `readyTimeout` to be ready. */
  async open(): Promise<void> {
    const { isEnabled, registry, runner } = this.#needs;
    if (!isEnabled()) return;
    this.#stage = 'open';
    for (const member of registry.members) if (member instanceof Group && member.state === 'idle') member.move('queue');
    const added = this.#addedCopies().map((copies) => launchHook(copies, () => this.#begin(copies)));
    const launches = added.map((hook) => complete(runner.runInStart(undefined, hook)));
    // Queue consumers open in this same tick. Yield first, so that the providers' workers can use them straight away.
    await Promise.resolve();
    await Promise.all([...launches, this.#launchOfProviders()]);
  }

  adviseOnCut(cut: readonly Cut[], option: string): string | undefined {
    const { status, work } = this.#needs;
    if (cut.some(({ kind }) => kind !== 'work')) return undefined;
    const drainBegan = status.drainDeadline - status.drainLimit;
    const isNew = work.tracked.pieces().some(({ since }) => since > drainBegan);
    if (!isNew) return `Find what that work waits for, such as a store that is down, or raise ${option}.`;
    return `If something keeps adding work, end it in an @OnDrain hook or make it a worker. Otherwise raise ${option}.`;
  }

  afterStop(): void {
    const { outcomes, isEnabled } = this.#needs;
    accountForJobs(this.#needs, outcomes, { enabled: isEnabled() });
  }

  /** Cancels pending launches and restarts, plans the workers' shutdown, and stops those with `stopOn: 'drain'`. */
  stopBegins(): void {
    const { registry, addShutdownTask } = this.#needs;
    this.#dismissWaiting();
    const halts = planHalts(this.#needs, registry);
    if (halts) addShutdownTask(halts);
    for (const copies of registry.allCopies) if (copies.definition.settings.stopOn === 'drain') void copies.end();
  }

  async #launchOfProviders(): Promise<void> {
    const { providers, runner } = this.#needs;
    if (providers.hookCount('launch') === 0) return;
    await runner.walk(UP, (component) => {
      const hooks = component.hooksOf('launch').filter((hook) => !launchesEarly(hook));
      return begin(runner.runEachInStart(component, hooks));
    });
  }

  /** Cancels every member that is not running yet, and records the jobs that therefore never ran. */
  #dismissWaiting(): void {
    const { isEnabled, registry, outcomes } = this.#needs;
    for (const member of registry.members) {
      const { name, state, settings } = member;
      if (!['idle', 'queued', 'backoff', 'held'].includes(state)) continue;
      // A job that belongs to another role, or to the leader replica, was never going to run here, so it is not
      // reported.
      const isOfOthers = state === 'held' && !registry.copiesOf(member).isOwnToRun;
      const wasToRun = isEnabled() && !isOfOthers && (state !== 'idle' || settings.autoStart !== false);
      if (settings.once && wasToRun) outcomes.jobsCutShort.push(name);
      if (member instanceof Group) member.move('finish');
      else member.dismiss();
    }
  }

  /** Returns the workers that no provider owns, in tree order, which is the launch order within a group. */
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
