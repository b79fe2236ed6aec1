import { together, type Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Runner } from '../hooks/runner.js';
import type { Status } from '../state/status.js';
import type { LateWork } from './late-work.js';
import { hooksIn, type CheckedTask, type TaskGroup } from './shutdown-task.js';
import type { Turn } from './stop-plan.js';

interface Needs {
  readonly status: Pick<Status, 'terminated'>;
  readonly runner: Runner;
  readonly lateWork: LateWork;
}

/** How a task ended. A `critical` failure skips the rest of every series around it. */
type Verdict = 'ok' | 'failed' | 'critical';

/** Runs a shutdown task, or a group of them. */
export function* runTask(needs: Needs, task: CheckedTask, turn: Turn): Steps<Verdict> {
  const verdict = 'tasks' in task ? yield* runGroup(needs, task, turn) : yield* runFunction(needs, task, turn);
  return verdict === 'failed' && task.settings.critical ? 'critical' : verdict;
}

function* runFunction({ status, runner, lateWork }: Needs, hook: Hook, turn: Turn): Steps<Verdict> {
  // Workers are ended whatever happens, and until they are they may go on tracking work.
  const endsWorker = hook.kind === 'halt';
  if (!endsWorker && !turn.isLate) yield* lateWork.beforeHook(turn.deadline);
  if (!endsWorker && status.terminated) {
    runner.skip(undefined, hook);
    return 'failed';
  }
  const { outcome } = yield* runner.run(undefined, hook, runner.limit(hook, turn), turn.waiting);
  return outcome === 'ok' ? 'ok' : 'failed';
}

function* runGroup(needs: Needs, group: TaskGroup, outer: Turn): Steps<Verdict> {
  // With a timeout of its own, the group keeps its share of the time and its last step may use all of that.
  const turn =
    group.settings.timeout === undefined
      ? outer
      : { ...outer, deadline: performance.now() + needs.runner.limit(group, outer), followed: false };
  if (group.mode === 'series') return yield* runSeries(needs, group.tasks, turn);
  const verdicts = yield* together(group.tasks.map((task) => runTask(needs, task, turn)));
  return verdicts.reduce(worse, 'ok');
}

function* runSeries(needs: Needs, tasks: readonly CheckedTask[], turn: Turn): Steps<Verdict> {
  let verdict: Verdict = 'ok';
  for (const [index, task] of tasks.entries()) {
    if (verdict === 'critical') {
      for (const hook of hooksIn(task)) needs.runner.skip(undefined, hook);
      continue;
    }
    const followed = turn.followed || index < tasks.length - 1;
    verdict = worse(verdict, yield* runTask(needs, task, { ...turn, followed }));
  }
  return verdict;
}

function worse(one: Verdict, other: Verdict): Verdict {
  return one === 'ok' || other === 'critical' ? other : one;
}
