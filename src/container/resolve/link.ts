import { TidewellError, type Problems } from '../../common/errors.js';
import { isToken, nameOf, type Class, type Token } from '../../common/tokens.js';
import { define, type Definition } from '../read/definition.js';
import type { Binding } from '../read/modules.js';
import type { Need } from '../read/needs.js';
import type { Lifetime } from '../tsyringe/internals.js';
import type { Unlisted } from './unlisted.js';
import type { Visibility } from './visibility.js';

/** A provider whose dependencies have been matched to other providers. */
export interface Linked {
  readonly index: number;
  readonly binding: Binding;
  readonly definition: Definition;
  lifetime: Lifetime;
  /** The edges to its dependencies, in parameter order. A built-in or a missing optional dependency has no edge. */
  readonly edges: Edge[];
}

export interface Edge {
  readonly need: Need;
  /** The index of the parameter that the edge fills, or -1 for a `@DependsOn` edge. */
  readonly position: number;
  readonly target: Linked;
  /** Whether the target is the parameter's `@injectWithTransform` transformer, rather than its value. */
  readonly transformer: boolean;
  /** Whether the edge closes a cycle, and so injects a lazy proxy. */
  lazy: boolean;
}

interface Lookups {
  readonly visibility: Visibility;
  readonly unlisted: Unlisted;
  readonly isBuiltIn: (token: Token) => boolean;
  readonly alsoNeeds: (definition: Definition) => Token | undefined;
}

const ONE: Pick<Need, 'all' | 'optional'> = { all: false, optional: true };

/**
 * Links `roots` and their transitive dependencies. Other providers are not read, so their mistakes are not reported.
 */
export function link(
  roots: readonly Binding[],
  { visibility, unlisted, isBuiltIn, alsoNeeds }: Lookups,
  problems: Problems,
): Linked[] {
  const linked: Linked[] = [];
  const visit = (binding: Binding): Linked => {
    if (binding.index === undefined) {
      binding.index = linked.length;
      linked.push(nodeOf(binding, binding.index, problems));
    }
    return linked[binding.index] as Linked;
  };
  const listedFor = ({ module }: Binding, token: Token, all: boolean): readonly Binding[] => {
    if (module === unlisted.module) return visibility.inApp(token, { all });
    return all ? visibility.findAll(module, token) : visibility.find(module, token);
  };
  const lookUp = (asker: Binding, token: Token, need: Pick<Need, 'all' | 'optional'>): readonly Binding[] => {
    const listed = listedFor(asker, token, need.all);
    if (listed.length === 0) return isBuiltIn(token) ? listed : unlisted.find(token, need, asker);
    return need.all && listed[0]?.multi ? listed.concat(unlisted.registered(token)) : listed;
  };
  /** Skips an alias for tsyringe's `delay()` and links to the delayed class, so that this edge can close a cycle. */
  const edgeTo = (target: Linked, need: Need, position: number): Edge => {
    const token = target.definition.isDelayed ? target.definition.needs[0]?.token : undefined;
    const [original] = token === undefined ? [] : lookUp(target.binding, token, ONE);
    if (!original) return { need, position, target, transformer: false, lazy: false };
    return { need: { ...need, soft: true }, position, target: visit(original), transformer: false, lazy: false };
  };

  const follow = (node: Linked, need: Need, position: number): void => {
    const {
      edges,
      binding: { module },
    } = node;
    if (need.token === undefined) return;
    const found = lookUp(node.binding, need.token, need);
    for (const binding of found) edges.push(edgeTo(visit(binding), need, position));
    if (found.length === 0 && !need.optional && !isBuiltIn(need.token)) {
      problems.push(missing(node, need.token, position, visibility));
    } else if (found[0]?.multi && !need.all && position >= 0) {
      const message = `${describe(node, need.token, position)}, which has multi providers. Ask for them with @InjectAll(), or { token, all: true }.`;
      problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
    }
    const token = need.transform?.token;
    if (!isToken(token)) return;
    // tsyringe users do not register transformers, so a transformer class with no parameters needs no provider.
    const needsNothing = typeof token === 'function' && (token as Class).length === 0;
    const [listed] = lookUp(node.binding, token, ONE);
    const binding =
      listed ?? (needsNothing ? { token, provider: token, multi: false, module, index: undefined } : undefined);
    if (binding) edges.push({ need, position, target: visit(binding), transformer: true, lazy: false });
    else problems.push(missing(node, token, position, visibility));
  };

  const include = (token: Token | undefined): void => {
    if (token === undefined) return;
    const listed = visibility.inApp(token, ONE);
    for (const binding of listed.length > 0 ? listed : unlisted.find(token, ONE)) visit(binding);
  };

  for (const binding of roots) visit(binding);
  for (const node of linked) {
    node.definition.needs.forEach((need, position) => follow(node, need, position));
    node.definition.after.forEach((need) => follow(node, need, -1));
    include(alsoNeeds(node.definition));
  }
  return linked;
}

function nodeOf(binding: Binding, index: number, problems: Problems): Linked {
  const { provider, module, tsyringe } = binding;
  const read = define(provider, module.name, problems);
  const definition = tsyringe && read.recipe === 'useFactory' ? { ...read, takesContainer: true } : read;
  const lifetime = tsyringe && definition.scope !== 'request' ? tsyringe.lifetime : definition.scope;
  return { index, binding, definition, lifetime, edges: [] };
}

function missing(node: Linked, token: Token, position: number, visibility: Visibility): TidewellError {
  const { module } = node.binding;
  const isUnlisted = module.type === Object && visibility.anywhere(token).length === 0;
  const fix = isUnlisted
    ? `No module provides it. Add ${nameOf(token)} to the providers of a module, or register it on the app's container.`
    : visibility.fix(module, token);
  const message = `${describe(node, token, position)}, which ${module.name} cannot see.\n${fix}`;
  return new TidewellError('TIDEWELL_MISSING_PROVIDER', message);
}

function describe({ binding, definition }: Linked, token: Token, position: number): string {
  const owner = nameOf(definition.recipe === 'useClass' ? definition.use : binding.token);
  if (position < 0) return `${owner} has @DependsOn(${nameOf(token)})`;
  if (definition.recipe === 'useExisting') return `${owner} is an alias of ${nameOf(token)}`;
  const parameters = definition.needs.map((need, index) => (index === position ? '?' : nameOf(need.token)));
  const subject = definition.recipe === 'useFactory' ? `The factory of ${owner}` : owner;
  return `${subject}(${parameters.join(', ')}) needs ${nameOf(token)} as parameter ${position + 1}`;
}
