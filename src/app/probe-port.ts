import { messageOf } from '../common/errors.js';
import { startWatchdog } from '../extensions/process/watchdog/watchdog.js';
import type { Health } from '../health/health.js';
import { ProbeServer } from '../health/probe-server.js';
import type { Core, Extension } from '../lifecycle/index.js';
import type { CheckedOptions } from './options/options.js';

/** Opens `health.port` and starts the watchdog. Both are up from before the first constructor until after the last hook. */
export class ProbePort implements Extension {
  readonly name: string = 'health.port';
  readonly #core: Core;
  readonly #options: CheckedOptions;
  readonly #server: ProbeServer;
  readonly #isRequired: () => boolean;
  #hasWatchdog: boolean = false;

  /** If the port cannot be opened, the start fails when `isRequired` returns true, and otherwise goes on with a warning. */
  constructor(core: Core, options: CheckedOptions, health: Health, isRequired: () => boolean = () => true) {
    this.#core = core;
    this.#options = options;
    this.#server = new ProbeServer(health, core.events);
    this.#isRequired = isRequired;
  }

  async beforeConstruction(): Promise<void> {
    const { events } = this.#core;
    await this.listen().catch((error: unknown) => {
      if (this.#isRequired()) throw error;
      events.warn(`health.port was not opened: ${messageOf(error)}`);
    });
  }

  afterStop(): Promise<void> {
    return this.#server.close();
  }

  /** A container may call this ahead of the start, and more than once. */
  async listen(): Promise<void> {
    const { status } = this.#core;
    const { watchdog, health } = this.#options;
    if (status.goingDown) return;
    if (watchdog && !this.#hasWatchdog) {
      this.#hasWatchdog = true;
      startWatchdog(this.#core, watchdog);
    }
    await this.#server.open(health);
  }
}
