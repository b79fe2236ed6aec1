import { script } from './processes.js';

interface Scene {
  /** Runs in the start hook, and may assign `client`. */
  setUp?: string;
  /** Is begun once the app is ready, and is not awaited. */
  work?: string;
  /** How long after that the stop begins. */
  after?: number;
  options?: string;
  providers?: string;
}

/** Stops an app in the middle of work that nobody awaits. The app prints "finished" after the work, and "closed" in its hook. */
export async function stopDuring({ setUp = '', work, after = 0, options = '{}', providers = '' }: Scene) {
  const run = script(
    `let client;
    const db = part('db', [], { async onStart() { stay(); ${setUp}; }, onShutdown: () => say('closed') });
    bootstrap(root(db, ${providers}), ${options}).then(async (app) => {
      ${work === undefined ? '' : `(async () => { ${work}; })().then(() => say('finished'), (error) => say(String(error)));`}
      if (${after}) await sleep(${after});
      void app.stop();
    });`,
    { env: { NODE_TLS_REJECT_UNAUTHORIZED: '0', NODE_NO_WARNINGS: '1' } },
  );
  const code = await run.exit;
  const log = run.log();
  return {
    code,
    lines: run.lines(),
    log,
    isClean: log.some((line) => line.startsWith('Stopped cleanly')),
    waits: log.filter((line) => line.startsWith('Waited ')),
  };
}

export const FINISHED = { code: 0, lines: ['finished', 'closed'], isClean: true };
export const NOT_SLOWED = { code: 0, lines: ['closed'], isClean: true, waits: [] };
