import { TidewellError, type Problems } from '../../common/errors.js';
import { isProbe, isWorker, type Hook } from '../../common/hooks.js';
import { nameOf } from '../../common/tokens.js';
import { reachable } from '../../lifecycle/index.js';
import type { Linked } from './link.js';

const IN_A_SCOPE: ReadonlySet<Hook['kind']> = new Set(['start', 'shutdown', 'terminate']);

/**
 * Makes each alias of a request-scoped provider request-scoped, and checks the hooks of providers created in scopes.
 */
export function settleLifetimes(nodes: readonly Linked[], problems: Problems): void {
  for (const node of nodes) if (node.definition.recipe === 'useExisting') followAlias(node);
  const scoped = nodes.filter(({ lifetime }) => lifetime === 'request');
  const ownTransients = ({ edges }: Linked): Linked[] =>
    edges.map(({ target }) => target).filter(({ lifetime, binding }) => lifetime === 'transient' && !binding.tsyringe);
  for (const { binding, definition } of reachable(scoped, ownTransients)) {
    checkScopedHooks(nameOf(binding.token), [...definition.methods, ...definition.added], problems);
  }
}

function followAlias(alias: Linked): void {
  const target = alias.edges[0]?.lazy ? undefined : alias.edges[0]?.target;
  if (target?.definition.recipe === 'useExisting') followAlias(target);
  // A tsyringe alias takes the lifetime of its target, unless it was registered with another lifetime than transient.
  const isPlain = alias.binding.tsyringe !== undefined && alias.lifetime === 'transient';
  if (target && (isPlain || target.lifetime === 'request')) alias.lifetime = target.lifetime;
}

export function checkScopedHooks(owner: string, hooks: readonly Hook[], problems: Problems): void {
  for (const hook of hooks.filter(({ kind }) => !IN_A_SCOPE.has(kind))) {
    const message =
      `${hook.name} is ${describe(hook)}, but ${owner} is made in each scope and ends with it. ` +
      'A scope runs only start, shutdown and terminate hooks. Move this one to a singleton provider.';
    problems.push(new TidewellError('TIDEWELL_BAD_HOOK', message));
  }
}

function describe(hook: Hook): string {
  if (isWorker(hook)) return 'a worker';
  return isProbe(hook) ? 'a probe' : `a hook for ${hook.kind}`;
}
