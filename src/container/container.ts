import 'reflect-metadata';
import { container as globalContainer, type DependencyContainer } from 'tsyringe';
import { TidewellError, type Problems } from '../common/errors.js';
import { UniqueNames } from '../common/text.js';
import { nameOf, type Token } from '../common/tokens.js';
import type { Component } from '../lifecycle/graph/component.js';
import { checkOrders } from '../lifecycle/graph/order.js';
import { breakCycles } from './cycles.js';
import { HookOwners } from './hook-owners.js';
import { Instance, instanceName, type Workshop } from './instance.js';
import { link, type Linked } from './link.js';
import { readModules, type Binding, type ModuleNode, type Overrides } from './modules.js';
import { applyOverrides } from './overrides.js';
import { Visibility } from './visibility.js';

/** The providers that every module can see. Their values are not asked for until something is constructed. */
export type BuiltIns = ReadonlyMap<Token, () => unknown>;

const MAKE: symbol = Symbol('tidewell.make');

const NO_SINGLE_INSTANCE = {
  none: 'no module of this app provides it. Add it to the providers of a module',
  transient: 'it is transient, so each consumer has its own. Get the consumer instead',
  multi: 'it has multi providers. Inject them with @InjectAll()',
} as const;

/** Turns a root module into a checked graph of instances that are yet to be constructed. */
export class Container {
  readonly instances: Instance[] = [];
  readonly #builtIns: BuiltIns;
  /** What `get` gives for each token, or why it cannot. */
  readonly #byToken: Map<Token, Instance | 'transient' | 'multi'> = new Map();

  constructor(root: unknown, builtIns: BuiltIns, overrides: Overrides | undefined, problems: Problems) {
    this.#builtIns = builtIns;
    const modules = readModules(root, overrides, problems);
    if (overrides) applyOverrides(modules, overrides, builtIns, problems);
    const visibility = new Visibility(modules);
    const roots = overrides?.only?.flatMap((token) => visibility.anywhere(token)) ?? bindingsOf(modules);
    const linked = link(roots, visibility, (token) => builtIns.has(token), problems);
    const nodes = [...linked.values()];
    const before = problems.length;
    breakCycles(nodes, problems);
    // Orders have no meaning along a cycle.
    if (problems.length > before) return;
    const singletons = this.#instantiate(nodes);
    checkOrders(this.instances, problems);

    const contested = new Set<Token>();
    const offer = ({ binding, index }: Linked): void => {
      this.#byToken.set(binding.token, binding.multi ? 'multi' : (singletons[index] ?? 'transient'));
    };
    for (const node of nodes) {
      if (this.#byToken.has(node.binding.token)) contested.add(node.binding.token);
      else offer(node);
    }
    // Where several modules provide a token, the one that the root sees is the one that is meant.
    for (const token of contested) {
      const [seen] = visibility.find(modules[0] as ModuleNode, token);
      const node = seen && linked.get(seen);
      if (node) offer(node);
    }
  }

  get(token: Token): unknown {
    const builtIn = this.#builtIns.get(token);
    if (builtIn && !this.#byToken.has(token)) return builtIn();
    return this.#instanceOf(token, `get(${nameOf(token)}) has nothing to return`).value;
  }

  findProvider(token: Token): Component {
    return this.#instanceOf(token, `waitFor() cannot wait for ${nameOf(token)}`);
  }

  #instanceOf(token: Token, complaint: string): Instance {
    const found = this.#byToken.get(token);
    if (found instanceof Instance) return found;
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', `${complaint}: ${NO_SINGLE_INSTANCE[found ?? 'none']}.`);
  }

  /** Makes one instance for each singleton, and one for each consumer of a transient provider. */
  #instantiate(nodes: readonly Linked[]): (Instance | undefined)[] {
    const names = new UniqueNames();
    const owners = new HookOwners();
    const workshop = createWorkshop(this.#builtIns, owners);
    const sources: Linked[] = [];
    const add = (node: Linked): Instance => {
      const { binding, definition } = node;
      const name = names.take(instanceName(binding.token, definition, binding.multi));
      const instance = new Instance(name, binding.module.name, node, workshop);
      instance.index = this.instances.length;
      this.instances.push(instance);
      sources.push(node);
      owners.plan(instance, definition);
      return instance;
    };
    const singletons = nodes.map((node) => (node.definition.transient ? undefined : add(node)));

    // One consumer has one instance of a transient provider, however often it asks for it.
    const transients = new Map<Linked, Instance>();
    const ownInstanceOf = (target: Linked): Instance => {
      const own = transients.get(target) ?? add(target);
      transients.set(target, own);
      return own;
    };
    for (const instance of this.instances) {
      if (transients.size > 0) transients.clear();
      instance.targets = (sources[instance.index] as Linked).edges.map(({ target, lazy }) => {
        const dependency = singletons[target.index] ?? ownInstanceOf(target);
        if (!lazy) instance.dependOn(dependency);
        return dependency;
      });
    }

    // An alias's hooks act on the original, whose other dependents must be ordered around them too.
    sources.forEach(({ definition }, index) => {
      if (definition.recipe !== 'useExisting' || definition.added.length === 0) return;
      let owner = this.instances[index] as Instance;
      const isAlias = ({ index: at }: Instance): boolean =>
        ['useExisting', 'useValue'].includes(sources[at]?.definition.recipe ?? '');
      while (isAlias(owner) && owner.dependencies[0]) owner = owner.dependencies[0] as Instance;
      owners.add(owner, definition.added);
    });
    return singletons;
  }
}

function bindingsOf(modules: readonly ModuleNode[]): Binding[] {
  const all: Binding[] = [];
  for (const { bindings } of modules) bindings.forEach((own) => own.forEach((binding) => all.push(binding)));
  return all;
}

/**
 * tsyringe keeps one list of parameter tokens per class for the whole process, and drops the cause of what a
 * dependency throws. So the app's own child container is handed each recipe with its arguments already found.
 */
function createWorkshop(builtIns: BuiltIns, owners: HookOwners): Workshop {
  const child: DependencyContainer = globalContainer.createChildContainer();
  let recipe: (() => unknown) | undefined;
  child.register(MAKE, { useFactory: () => recipe?.() });
  return {
    builtIn: (token) => token && builtIns.get(token)?.(),
    adopt: (instance, definition) => owners.adopt(instance, definition),
    build(make) {
      recipe = make;
      const made = child.resolve(MAKE);
      // The recipe leads to the whole wiring, which is otherwise garbage by now.
      recipe = undefined;
      return made;
    },
  };
}
