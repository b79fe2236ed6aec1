import { NestApplicationContext } from '@nestjs/core';
import { Servers } from 'tidewell';
import { serveFastify } from 'tidewell/fastify';
import { LifecycleModule } from 'tidewell/nestjs';
import { expect, it } from 'vitest';
import { started } from '../support/index.js';

it('refuses a Fastify that is too old', async () => {
  const app = await started([]);
  await expect(serveFastify(app.get(Servers), { version: '3.29.5' } as any, { port: 0 })).rejects.toThrow(
    'TIDEWELL_UNSUPPORTED_VERSION: serveFastify() needs fastify 4.0.0 or later, and found 3.29.5.',
  );
});

it("names every private member that Nest lacks, and Nest's version", () => {
  for (const key of ['callBootstrapHook', 'dispose']) Reflect.deleteProperty(NestApplicationContext.prototype, key);
  expect(() => LifecycleModule.forRoot()).toThrow(
    /needs NestApplicationContext.callBootstrapHook, NestApplicationContext.dispose, which @nestjs\/core \d+\.\d+\.\d+ does not have/,
  );
});
