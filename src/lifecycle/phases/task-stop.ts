import { together, type Steps } from '../../common/async/steps.js';
import type { Hook } from '../../common/hooks.js';
import type { Core } from '../core.js';
import { hooksIn, type CheckedTask, type TaskGroup, type Turn } from './stop-plan.js';

/** How a task ended. A `critical` failure skips the rest of every series around it. */
type Verdict = 'ok' | 'failed' | 'critical';

/** Runs a shutdown task, or a group of them. */
export function* runTask(core: Core, task: CheckedTask, turn: Turn): Steps<Verdict> {
  const verdict = 'tasks' in task ? yield* runGroup(core, task, turn) : yield* runFunction(core, task, turn);
  return verdict === 'failed' && task.settings.critical ? 'critical' : verdict;
}

function* runFunction({ status, runner, lateWork }: Core, hook: Hook, turn: Turn): Steps<Verdict> {
  // A halt hook is never skipped. It does not wait for work either, because the code that it ends may keep adding work.
  const isHalt = hook.kind === 'halt';
  if (!isHalt && !turn.isLate) yield* lateWork.beforeHook(turn.deadline);
  if (!isHalt && status.terminated) {
    runner.skip(undefined, hook);
    return 'failed';
  }
  const { outcome } = yield* runner.run(undefined, hook, runner.limit(hook, turn), turn.waiting);
  return outcome === 'ok' ? 'ok' : 'failed';
}

function* runGroup(core: Core, group: TaskGroup, outer: Turn): Steps<Verdict> {
  // With a timeout of its own, the group keeps its share of the time and its last step may use all of that.
  const turn =
    group.settings.timeout === undefined
      ? outer
      : { ...outer, deadline: performance.now() + core.runner.limit(group, outer), hasSuccessor: false };
  if (group.mode === 'series') return yield* runSeries(core, group.tasks, turn);
  const verdicts = yield* together(group.tasks.map((task) => runTask(core, task, turn)));
  return verdicts.reduce(worse, 'ok');
}

function* runSeries(core: Core, tasks: readonly CheckedTask[], turn: Turn): Steps<Verdict> {
  let verdict: Verdict = 'ok';
  for (const [index, task] of tasks.entries()) {
    if (verdict === 'critical') {
      for (const hook of hooksIn(task)) core.runner.skip(undefined, hook);
      continue;
    }
    const hasSuccessor = turn.hasSuccessor || index < tasks.length - 1;
    verdict = worse(verdict, yield* runTask(core, task, { ...turn, hasSuccessor }));
  }
  return verdict;
}

function worse(one: Verdict, other: Verdict): Verdict {
  return one === 'ok' || other === 'critical' ? other : one;
}
