/** A seeded graph. Each provider injects up to three earlier ones, from at most `reach` places back. */
export function makeGraph({ size, modules, seed, reach = size, waits = false, small = false }) {
  let state = seed * 2_654_435_761;
  const random = () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
  const below = (limit) => Math.floor(random() * limit);
  if (small) return smallModules(size, below);
  return Array.from({ length: size }, (_, id) => {
    const needs = [...new Set(Array.from({ length: id && below(4) }, () => id - 1 - below(Math.min(id, reach))))];
    const hooked = !waits || random() < 0.3;
    const [start, stop] = waits && hooked ? [10 + below(91), 10 + below(91)] : [0, 0];
    return { id, module: Math.floor((id * modules) / size), needs, hooked, start, stop };
  });
}

/** Modules of ten. Each one's first three providers inject one of an earlier module, and the rest one of their own. */
function smallModules(size, below) {
  return Array.from({ length: size }, (_, id) => {
    const first = id - (id % 10);
    const outside = first > 0 ? [below(first)] : [];
    const needs = id % 10 < 3 ? outside : [first + below(id % 10)];
    return { id, module: first / 10, needs, hooked: true, isSync: true, start: 0, stop: 0 };
  });
}

/** For each provider, the heaviest chain of dependencies that ends in it. */
export function chains(graph, weight) {
  const heaviest = [];
  for (const node of graph) heaviest.push(weight(node) + Math.max(0, ...node.needs.map((need) => heaviest[need])));
  return heaviest;
}

export const criticalPath = (graph) =>
  Math.max(...chains(graph, (node) => node.start)) + Math.max(...chains(graph, (node) => node.stop));

/** One class per provider, with the container's own names for the two hooks, and the types that tsc would emit. */
export function makeClasses(graph, [up, down], tally) {
  const classes = [];
  for (const { id, needs, hooked, isSync, start, stop } of graph) {
    const type = {
      [`P${id}`]: class {
        constructor(...dependencies) {
          this.dependencies = dependencies;
        }
      },
    }[`P${id}`];
    const syncHook = () => () => void tally.hooks++;
    const asyncHook = (ms) => async () => {
      if (ms) await new Promise((resolve) => setTimeout(resolve, ms));
      tally.hooks++;
    };
    const hook = isSync ? syncHook : asyncHook;
    if (hooked) Object.assign(type.prototype, { [up]: hook(start), [down]: hook(stop) });
    Reflect.defineMetadata(
      'design:paramtypes',
      needs.map((need) => classes[need]),
      type,
    );
    classes.push(type);
  }
  return classes;
}

/** Groups the classes into modules that import what they need, with either library's `Module` decorator. */
export function makeModules(graph, classes, Module) {
  const modules = [];
  for (const { id, module, needs } of graph) {
    modules[module] ??= { type: { [`M${module}`]: class {} }[`M${module}`], providers: [], imports: new Set() };
    modules[module].providers.push(classes[id]);
    for (const need of needs)
      if (graph[need].module !== module) modules[module].imports.add(modules[graph[need].module].type);
  }
  for (const { type, providers, imports } of modules)
    Module({ providers, exports: providers, imports: [...imports] })(type);
  class AppModule {}
  Module({ imports: modules.map(({ type }) => type) })(AppModule);
  return AppModule;
}
