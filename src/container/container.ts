import 'reflect-metadata';
import { container as globalContainer, type DependencyContainer } from 'tsyringe';
import { TidewellError, type Problems } from '../common/errors.js';
import { UniqueNames } from '../common/text.js';
import { nameOf, type Token } from '../common/tokens.js';
import { checkOrders } from '../lifecycle/order.js';
import { breakCycles } from './cycles.js';
import { HookOwners } from './hook-owners.js';
import { Instance, instanceName, type Workshop } from './instance.js';
import { link, type Linked } from './link.js';
import { readModules, type Binding, type Overrides } from './modules.js';
import { applyOverrides } from './overrides.js';
import { Scopes } from './scopes.js';

/** The providers that every module can see. Their values are filled in before anything is constructed. */
export type BuiltIns = Map<Token, unknown>;

const MAKE: symbol = Symbol('tidewell.make');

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
    const scopes = new Scopes(modules);
    const roots: Binding[] = [];
    for (const module of overrides?.only ? [] : modules)
      module.bindings.forEach((own) => own.forEach((one) => roots.push(one)));
    for (const token of overrides?.only ?? []) roots.push(...scopes.anywhere(token));

    const linked = link(roots, scopes, (token) => builtIns.has(token), problems);
    const nodes = [...linked.values()];
    const before = problems.length;
    breakCycles(nodes, problems);
    // Orders have no meaning along a cycle.
    if (problems.length > before) return;
    const singletons = this.#instantiate(nodes);
    checkOrders(this.instances, problems);

    // Where several modules provide a token, the one that the root sees is the one that is meant.
    for (const { binding, index } of nodes) {
      const { token } = binding;
      if (this.#byToken.has(token) && !(modules[0] && scopes.find(modules[0], token, false).includes(binding)))
        continue;
      this.#byToken.set(token, binding.multi ? 'multi' : (singletons[index] ?? 'transient'));
    }
  }

  get(token: Token): unknown {
    const found = this.#byToken.get(token);
    if (found instanceof Instance) return found.value;
    if (!found && this.#builtIns.has(token)) return this.#builtIns.get(token);
    const why = {
      none: 'no module of this app provides it. Add it to the providers of a module',
      transient: 'it is transient, so each consumer has its own. Get the consumer instead',
      multi: 'it has multi providers. Inject them with @InjectAll()',
    }[found ?? 'none'];
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', `get(${nameOf(token)}) has nothing to return: ${why}.`);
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
      instance.index = this.instances.push(instance) - 1;
      sources.push(node);
      owners.plan(instance, definition);
      return instance;
    };
    const singletons = nodes.map((node) => (node.definition.transient ? undefined : add(node)));

    for (const instance of this.instances) {
      let own: Map<Linked, Instance> | undefined;
      instance.targets = (sources[instance.index] as Linked).edges.map(({ target, lazy }) => {
        const dependency = singletons[target.index] ?? (own ??= new Map<Linked, Instance>()).get(target) ?? add(target);
        own?.set(target, dependency);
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

/**
 * tsyringe keeps one list of parameter tokens per class for the whole process, and drops the cause of what a
 * dependency throws. So the app's own child container is handed each recipe with its arguments already found.
 */
function createWorkshop(builtIns: BuiltIns, owners: HookOwners): Workshop {
  const child: DependencyContainer = globalContainer.createChildContainer();
  let recipe: (() => unknown) | undefined;
  child.register(MAKE, { useFactory: () => recipe?.() });
  return {
    builtIn: (token) => token && builtIns.get(token),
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
