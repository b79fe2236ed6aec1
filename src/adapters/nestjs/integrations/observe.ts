import type { Integration } from '../integration.js';

/**
 * This package uses discovery only to instrument providers, and delivers no work to them. Recognising it avoids the
 * warning and the early stop that an unknown package gets.
 */
export const observe: Integration<object[]> = {
  name: '@nestjs/observe',
  versions: '0.3',
  detect: (app) => app.find('registerRequestHooksIfPossible', 'buildResolverIndex'),
  connect: () => undefined,
};
