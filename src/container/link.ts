import { TidewellError, type Problems } from '../common/errors.js';
import { isToken, nameOf, type Class, type Token } from '../common/tokens.js';
import { define, type Definition } from './definition.js';
import type { Binding } from './modules.js';
import type { Need } from './needs.js';
import type { Visibility } from './visibility.js';

/** A provider with each of its needs matched to the providers that meet it. */
export interface Linked {
  readonly index: number;
  readonly binding: Binding;
  readonly definition: Definition;
  /** For each need in turn, its providers. None means a built-in, or nothing for an optional need. */
  readonly edges: Edge[];
}

export interface Edge {
  readonly need: Need;
  /** The parameter that it fills, or -1 if it only orders. */
  readonly position: number;
  readonly target: Linked;
  /** Whether it leads to the parameter's transformer rather than to its value. */
  readonly transformer: boolean;
  /** Set when it closes a cycle. */
  lazy: boolean;
}

/** Follows the needs of `roots`, so that a mistake in what they do not reach does not count. */
export function link(
  roots: Iterable<Binding>,
  visibility: Visibility,
  isBuiltIn: (token: Token) => boolean,
  problems: Problems,
): Map<Binding, Linked> {
  const linked = new Map<Binding, Linked>();
  const visit = (binding: Binding): Linked => {
    let node = linked.get(binding);
    if (!node) {
      node = {
        index: linked.size,
        binding,
        definition: define(binding.provider, binding.module.name, problems),
        edges: [],
      };
      linked.set(binding, node);
    }
    return node;
  };

  const follow = (node: Linked, need: Need, position: number): void => {
    const { module } = node.binding;
    if (need.token === undefined) return;
    const found = need.all ? visibility.findAll(module, need.token) : visibility.find(module, need.token);
    for (const binding of found)
      node.edges.push({ need, position, target: visit(binding), transformer: false, lazy: false });
    if (found.length === 0 && !need.optional && !isBuiltIn(need.token)) {
      problems.push(missing(node, need.token, position, visibility));
    } else if (found[0]?.multi && !need.all && position >= 0) {
      const message = `${describe(node, need.token, position)}, which has multi providers. Ask for them with @InjectAll(), or { token, all: true }.`;
      problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
    }
    const token = need.transform?.token;
    if (!isToken(token)) return;
    // tsyringe code does not register its transformers, so one that needs nothing need not be listed.
    const unlisted = typeof token === 'function' && (token as Class).length === 0;
    const [listed] = visibility.find(module, token);
    const binding = listed ?? (unlisted ? { token, provider: token, multi: false, module } : undefined);
    if (binding) node.edges.push({ need, position, target: visit(binding), transformer: true, lazy: false });
    else problems.push(missing(node, token, position, visibility));
  };

  for (const binding of roots) visit(binding);
  for (const node of linked.values()) {
    node.definition.needs.forEach((need, position) => follow(node, need, position));
    node.definition.after.forEach((need) => follow(node, need, -1));
  }
  return linked;
}

function missing(node: Linked, token: Token, position: number, visibility: Visibility): TidewellError {
  const { module } = node.binding;
  const message = `${describe(node, token, position)}, which ${module.name} cannot see.\n${visibility.fix(module, token)}`;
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
