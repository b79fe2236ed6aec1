import { TidewellError, type Problems } from '../../common/errors.js';
import { nameOf, type Token } from '../../common/tokens.js';
import { define } from './definition.js';
import { bind, emptyModule, type ModuleNode, type Overrides } from './modules.js';

/** Replaces providers before they are read, so that a replaced provider is never validated, constructed or started. */
export function applyOverrides(
  modules: ModuleNode[],
  { providers }: Overrides,
  builtIns: ReadonlyMap<Token, unknown>,
  problems: Problems,
): void {
  const homesOf = (token: Token): ModuleNode[] => modules.filter((module) => module.bindings.has(token));

  for (const [token, recipe] of providers) {
    if (builtIns.has(token) && homesOf(token).length === 0) modules.push(globalModuleFor(token));
    const homes = homesOf(token);
    for (const [index, module] of homes.entries()) {
      const [original] = module.bindings.get(token) ?? [];
      const multi = original?.multi;
      const keepsScope =
        original && !('useValue' in recipe) && define(original.provider, module.name, []).scope === 'request';
      module.bindings.delete(token);
      // One override replaces all the multi providers of a token, so `@InjectAll` must see it only once.
      if (!multi || index === 0 || !homes[0]?.exports.has(token))
        bind(module, { provide: token, multi, ...(keepsScope && { scope: 'request' }), ...recipe }, 0, problems);
    }
  }
}

/** Reports overrides and `only()` entries with unknown tokens. A token is known if it is provided or injected. */
export function checkOverridesAreUsed(
  { providers, only }: Overrides,
  isKnown: (token: Token) => boolean,
  problems: Problems,
): void {
  const refuse = (message: string): void => {
    problems.push(new TidewellError('TIDEWELL_BAD_OVERRIDE', `${message} Check the token, or provide it.`));
  };
  for (const token of providers.keys()) {
    if (!isKnown(token))
      refuse(`overrideProvider(${nameOf(token)}) names a token that no module provides, and that nothing needs.`);
  }
  for (const token of only ?? [])
    if (!isKnown(token)) refuse(`only(${nameOf(token)}) names a token that no module provides.`);
}

function globalModuleFor(token: Token): ModuleNode {
  const module = emptyModule('Overrides', Object, true);
  module.bindings.set(token, []);
  module.exports.add(token);
  return module;
}
