import { takeDurationWarnings } from '../common/options/bare-durations.js';
import { formatMs } from '../common/options/duration.js';
import { graceOf, innerManager, type Platform } from '../extensions/process/platforms.js';
import type { Core, Extension } from '../lifecycle/index.js';
import { Budget } from './options/budget.js';
import type { CheckedOptions } from './options/options.js';

/** The lines of the start that tell the user about their options and about the time that a stop may take. */
export class Notices implements Extension {
  readonly name: string = 'notices';
  /** Whether a router passes events to the providers' `@OnEvent` hooks. */
  eventHooksAreServed: boolean = false;
  readonly #core: Core;
  readonly #options: CheckedOptions;
  readonly #platform: Platform | undefined;

  constructor(core: Core, options: CheckedOptions, platform: Platform | undefined) {
    this.#core = core;
    this.#options = options;
    this.#platform = platform;
  }

  beforeConstruction(): void {
    const { events } = this.#core;
    for (const warning of this.#options.warnings ?? []) events.warn(warning);
    if (this.#options.startError) throw this.#options.startError;
  }

  /** A worker or an intake may be added, with durations of its own, while the app runs. */
  intakeAdded(): void {
    if (this.#core.status.wasReady) this.#warnOfDurations();
  }

  afterStartHooks(): void {
    const { events, providers } = this.#core;
    const hook = providers.all.find((component) => component.has('event'))?.hooksOf('event')[0];
    const fix = 'Import ControlModule.forRoot() from tidewell/control';
    if (hook && !this.eventHooksAreServed && !this.#options.isScript)
      events.warn(`${hook.name} is marked @OnEvent, but nothing routes events to it. ${fix}`);
    new Budget(this.#options, this.#platform, providers.longestStopHook).tell(events);
    this.#warnOfDurations();
    this.#warnOfInnerManager();
  }

  #warnOfDurations(): void {
    for (const warning of takeDurationWarnings()) this.#core.events.warn(warning);
  }

  /** pm2 kills the app after its own timeout, however long the platform around it would wait. */
  #warnOfInnerManager(): void {
    const { events, providers } = this.#core;
    const manager = innerManager(this.#platform);
    if (!manager) return;
    const { shutdownTimeout } = new Budget(this.#options, this.#platform, providers.longestStopHook);
    const grace = graceOf(manager) ?? manager.grace;
    if (grace >= shutdownTimeout) return;
    events.warn(
      `${manager.name} kills the process ${formatMs(grace)} after its signal, and this app's stop may take ${formatMs(shutdownTimeout)}. Raise ${manager.setting} above that`,
    );
  }
}
