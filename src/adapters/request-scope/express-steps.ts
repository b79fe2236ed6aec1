import { hasMethods } from '../../common/options/checks.js';
import { patch } from '../../common/patch/patch.js';
import { inOwnScope, isNew, ownerOf } from './own-scope.js';

interface Layer {
  /** A middleware or a handler, which may be a router of another copy of Express. */
  readonly handle: Partial<Router>;
}

interface Router {
  readonly stack: readonly Layer[];
  /** The callbacks of `param()`. */
  readonly params?: Readonly<Record<string, object[]>>;
}

/**
 * The methods through which a layer calls middleware and handlers in Express 5 and 4, with the index of the request
 * argument.
 */
const LAYER_METHODS: readonly [string, number][] = [
  ['handleRequest', 0],
  ['handleError', 1],
  ['handle_request', 0],
  ['handle_error', 1],
];

export function keepScopeInExpress({ app }: { app?: { _router?: Router; router?: Partial<Router> } }): void {
  // In Express 4, reading `router` throws.
  followRouter(app?._router ?? app?.router);
}

function followRouter(router: Partial<Router> | undefined): void {
  const layer = router?.stack?.[0];
  if (!layer || !hasMethods(router, ['handle', 'param'])) return;
  for (const callbacks of Object.values(router.params ?? {})) followParams(callbacks);
  const layers = Object.getPrototypeOf(layer) as object;
  if (!isNew(layers)) return;
  patch<Router>(ownerOf(router, 'handle'), 'handle', (proceed, _, self) => {
    followRouter(self);
    return proceed();
  });
  for (const [method, position] of LAYER_METHODS.filter(([name]) => hasMethods(layers, [name]))) {
    patch<Layer>(layers, method, (proceed, args, { handle }) => {
      followRouter(handle);
      return inOwnScope(args[position], proceed, args);
    });
  }
}

function followParams(callbacks: object[]): void {
  if (!isNew(callbacks)) return;
  callbacks.forEach((_, index) =>
    patch(callbacks, String(index), (proceed, [request]) => inOwnScope(request, proceed, [])),
  );
}
