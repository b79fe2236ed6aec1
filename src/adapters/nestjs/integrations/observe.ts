import type { Integration } from '../integration.js';

/** It uses discovery only to instrument providers, and brings them no work. So it needs no warning and no early stop. */
export const observe: Integration<object[]> = {
  name: '@nestjs/observe',
  versions: '0.3',
  detect: (app) => app.find('registerRequestHooksIfPossible', 'buildResolverIndex'),
  connect: () => undefined,
};
