import { leaves, type Loose } from '../lifecycle/loose.js';
import { Group } from './group.js';
import type { Job } from './job.js';

/**
 * The shutdown step that ends the workers that no provider owns, before every shutdown hook. Where a group's order
 * matters, its members end last first.
 */
export function planHalts(root: Group, jobs: ReadonlyMap<string, Job>, leaving: Iterable<Job>): Loose | undefined {
  const halt = (job: Job | undefined): Loose | [] => (job?.launched && !job.owned ? job.haltHook() : []);
  const plan = (group: Group, also: readonly Loose[] = []): Loose => {
    const steps = group.members
      .toReversed()
      .flatMap((member) => (member instanceof Group ? plan(member) : halt(jobs.get(member.name))));
    const mode = group.strategy === 'one-for-one' ? 'parallel' : 'series';
    return {
      kind: 'halt',
      name: 'workers',
      settings: { order: -Infinity },
      run: () => undefined,
      group: { mode, steps: [...steps, ...also] },
    };
  };
  // A job that was removed, or scaled to nothing, is in no group, and may still be ending.
  const whole = plan(root, [...leaving, ...[...jobs.values()].filter((job) => job.copies.length === 0)].flatMap(halt));
  return leaves(whole).length > 0 ? whole : undefined;
}
