import { OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
import { expect, it } from 'vitest';
import { appOf, errorOf, started } from '../support/index.js';

it('borrows a value with hooks: false, and still runs the hooks that are given beside it', async () => {
  const log: string[] = [];
  class Pool {
    @OnStart open() {
      log.push('opened');
    }
    @ReadinessProbe ping() {
      return false;
    }
    @OnShutdown close() {
      log.push('closed');
    }
  }
  const borrowed = { provide: Pool, useValue: new Pool(), hooks: false, onShutdown: () => log.push('given back') };
  const app = await started([borrowed, { provide: 'same', useFactory: (pool) => pool, inject: [Pool] }]);
  expect([(await app.health.readiness()).status, (await app.stop()).ok, log]).toEqual(['ok', true, ['given back']]);
  expect(errorOf(() => appOf([{ provide: Pool, useClass: Pool, hooks: false } as any])).message).toContain(
    'has "hooks" without useValue',
  );
});
