import { TidewellError, type Problems } from '../common/errors.js';
import { nameOf, type Token } from '../common/tokens.js';
import { bind, type ModuleNode, type Overrides } from './modules.js';

/** Swaps providers before they are read, so that nothing of what is replaced is checked, constructed or run. */
export function applyOverrides(
  modules: ModuleNode[],
  { providers, only }: Overrides,
  builtIns: ReadonlyMap<Token, unknown>,
  problems: Problems,
): void {
  const homesOf = (token: Token): ModuleNode[] => modules.filter((module) => module.bindings.has(token));
  const refuse = (method: string, token: Token): void => {
    const message = `${method}(${nameOf(token)}) names a token that no module provides. Check the token, or provide it.`;
    problems.push(new TidewellError('TIDEWELL_BAD_OVERRIDE', message));
  };

  for (const [token, recipe] of providers) {
    if (builtIns.has(token) && homesOf(token).length === 0) modules.push(globalHome(token));
    const homes = homesOf(token);
    if (homes.length === 0) refuse('overrideProvider', token);
    for (const [index, module] of homes.entries()) {
      const multi = module.bindings.get(token)?.[0]?.multi;
      module.bindings.delete(token);
      // The replacement stands for all of a token's multi providers, so it must appear once.
      if (!multi || index === 0 || !homes[0]?.exports.has(token))
        bind(module, { provide: token, multi, ...recipe }, 0, problems);
    }
  }
  for (const token of only ?? []) if (!builtIns.has(token) && homesOf(token).length === 0) refuse('only', token);
}

function globalHome(token: Token): ModuleNode {
  const bindings: ModuleNode['bindings'] = new Map([[token, []]]);
  return {
    name: 'Overrides',
    type: Object,
    global: true,
    imports: [],
    bindings,
    exports: new Set([token]),
    reexports: [],
  };
}
