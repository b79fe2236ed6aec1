import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after } from '../../common/async/timers.js';
import { settlesWithin, until } from '../../common/async/waits.js';
import { formatMs } from '../../common/options/duration.js';
import { usage } from '../command.js';
import { Service } from '../service.js';
import type { Recording } from './recording.js';

/** The time that the process gets to exit after its stop, and to stop after SIGTERM. */
const EXIT_WITHIN: number = 3000;
const STOP_WITHIN: number = 30_000;
const HINT_AFTER: number = 15_000;
const NEEDS: string = 'It has to call bootstrap(), or to import LifecycleModule.forRoot().';

/** Runs an app's own entry point until it is ready, has the app stop, and returns the recording. */
export async function runCommand([command = '', ...args]: readonly string[], limit: number): Promise<Recording> {
  const folder = mkdtempSync(join(tmpdir(), 'tidewell-'));
  const file = join(folder, 'recording.json');
  const preload = `--require ${JSON.stringify(join(__dirname, 'profile/preload.js'))}`;
  const env = { TIDEWELL_RECORDING: file, NODE_OPTIONS: `${preload} ${process.env.NODE_OPTIONS ?? ''}` };
  const service = new Service({ command, args, verbose: false, env });
  const isOver = (): boolean => existsSync(file) || !service.alive;
  const cancelHint = after(HINT_AFTER, () => console.error(`Still waiting for the app to be ready. ${NEEDS}`));
  try {
    await service.spawned;
    await until(isOver, performance.now() + limit);
    const isLate = !isOver();
    if (isLate) service.terminate();
    await until(isOver, performance.now() + STOP_WITHIN);
    await settlesWithin(service.exited, EXIT_WITHIN);
    const late = `It was not ready within ${formatMs(limit)}`;
    if (existsSync(file)) {
      const recording = JSON.parse(readFileSync(file, 'utf8')) as Recording;
      return isLate ? { ...recording, ok: false, errors: [late, ...recording.errors] } : recording;
    }
    const words = service.lastWords && ` Its last words: ${service.lastWords}`;
    const { exitCode } = service.child;
    if (!isLate && exitCode) throw usage(`${command} ended with ${exitCode} before any app was ready.${words}`);
    throw usage(`${command} started no app. ${NEEDS}${isLate ? ` ${late}.` : ''}${words}`);
  } finally {
    cancelHint();
    await service.dispose();
    rmSync(folder, { recursive: true, force: true });
  }
}
