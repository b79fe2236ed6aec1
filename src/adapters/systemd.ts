import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { onAbort } from '../common/async/signals.js';
import type { State } from '../common/events.js';
import type { Health } from '../health/health.js';
import { isPassing } from '../health/report.js';
import type { Lifecycle } from '../host/lifecycle.js';

const MESSAGES: Partial<Record<State, string>> = { running: 'READY=1', draining: 'STOPPING=1' };

/**
 * Tells systemd when the app is ready and when it is stopping, and feeds its watchdog while liveness passes. It does
 * nothing outside systemd. The unit needs `Type=notify` and `NotifyAccess=all`.
 *
 * @example notifySystemd(await bootstrap(AppModule));
 */
export function notifySystemd({ lifecycle, health }: { lifecycle: Lifecycle; health: Health }): void {
  const { NOTIFY_SOCKET, WATCHDOG_USEC, WATCHDOG_PID = String(process.pid) } = process.env;
  if (!NOTIFY_SOCKET) return;
  const { status, events, flushes } = lifecycle.host;
  let sending: Promise<unknown> = Promise.resolve();
  let complained = false;

  // Run `systemd-notify`, because Node cannot write to a Unix datagram socket.
  const send = (message: string | undefined): void => {
    if (message === undefined) return;
    sending = sending
      .then(() => promisify(execFile)('systemd-notify', [message], { timeout: 5000 }))
      .catch((error: unknown) => {
        if (!complained) events.logError('systemd-notify', error);
        complained = true;
      });
  };
  send(MESSAGES[lifecycle.state]);
  lifecycle.on((event) => event.type === 'state' && send(MESSAGES[event.state]));
  flushes.push(() => sending);

  const period = Number(WATCHDOG_USEC) / 1000;
  if (!(period > 0) || WATCHDOG_PID !== String(process.pid)) return;
  let feeding = false;
  const feed = async (): Promise<void> => {
    if (feeding) return;
    feeding = true;
    if (isPassing(await health.liveness())) send('WATCHDOG=1');
    await sending;
    feeding = false;
  };
  // A third of the period, not systemd's usual half, leaves time for the probes and for starting a process.
  const timer = setInterval(() => void feed(), Math.min(period / 3, 2 ** 30)).unref();
  onAbort(status.over, () => clearInterval(timer));
}
