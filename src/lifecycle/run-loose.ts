import type { Waiting } from './hook-call.js';
import { leaves, type Loose } from './loose.js';
import type { Runner } from './runner.js';

/** How a loose function or group ended. A `critical` failure skips the rest of every series around it. */
type Verdict = 'ok' | 'failed' | 'critical';

export async function runLoose(
  runner: Runner,
  task: Loose,
  deadline: number,
  followed: boolean,
  waiting?: Waiting,
): Promise<Verdict> {
  const { group, settings } = task;
  const limit = runner.limit(task, deadline, followed);
  let verdicts: Verdict[] = [];
  if (group) {
    // With a timeout of its own, the group keeps its share of the time and its last step may use all of that.
    const [end, more] = settings.timeout === undefined ? [deadline, followed] : [performance.now() + limit, false];
    if (group.mode === 'parallel') {
      verdicts = await Promise.all(group.steps.map((step) => runLoose(runner, step, end, more, waiting)));
    } else {
      for (const [index, step] of group.steps.entries()) {
        if (verdicts.includes('critical')) for (const leaf of leaves(step)) runner.skip(undefined, leaf);
        else verdicts.push(await runLoose(runner, step, end, more || index < group.steps.length - 1, waiting));
      }
    }
  } else {
    const skips = runner.terminated && task.kind !== 'halt';
    const { outcome } = skips ? runner.skip(undefined, task) : await runner.run(undefined, task, limit, waiting);
    verdicts = [outcome === 'ok' ? 'ok' : 'failed'];
  }
  if (verdicts.every((verdict) => verdict === 'ok')) return 'ok';
  return settings.critical || verdicts.includes('critical') ? 'critical' : 'failed';
}
