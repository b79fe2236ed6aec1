import { Lifecycle, OnStart, provide, REQUEST, token } from 'tidewell';
import { createTestApp } from 'tidewell/testing';
import { expect, it, vi } from 'vitest';
import { moduleOf, throwing } from '../support/index.js';

class Mailer {
  @OnStart connect() {
    throwing()();
  }
}
const takes = (name: string, ...inject: any[]) => provide(name, { inject, useFactory: (...given) => given });

it('has the mocker supply, once and with no hooks, only what is needed and what nothing else provides', async () => {
  const mocker = vi.fn((asked) => (asked === Mailer ? new Mailer() : 'mocked'));
  const providers = [
    takes('a', Mailer, 'clock', 'db', 'url', Lifecycle, { token: 'cache', optional: true }),
    provide('db', { useValue: 'real' }),
  ];
  await using app = await createTestApp({ imports: [moduleOf({ providers: [takes('b', Mailer)] })], providers })
    .useMocker(mocker)
    .overrideProvider('url')
    .useFactory((db) => `of ${db}`, ['db'])
    .start();
  expect(app.get('a')).toEqual([app.get(Mailer), 'mocked', 'real', 'of real', app.lifecycle, undefined]);
  expect([app.get<unknown[]>('b')[0] === app.get(Mailer), mocker.mock.calls]).toEqual([true, [[Mailer], ['clock']]]);
});

it('still reports what the mocker declines, and what a module has but does not export', async () => {
  const hidden = moduleOf({ providers: [provide('db', { useValue: 1 })] });
  const builder = createTestApp({ imports: [hidden], providers: [takes('a', 'db', 'clock')] });
  await expect(builder.useMocker((asked) => (asked === 'db' ? {} : undefined)).compile()).rejects.toThrow(
    /does not export it[^]*Add clock to the providers/,
  );
});

it('keeps the scope of a request-scoped provider that is overridden, and lets a value stand in for a supplied one', async () => {
  const USER = token<string>('USER');
  const providers = [
    provide('session', { scope: 'request', useFactory: throwing() }),
    { provide: USER, scope: 'request' as const },
  ];
  await using app = await createTestApp({ providers })
    .overrideProvider('session')
    .useFactory((user, request) => `${user} asks ${request}`, [USER, REQUEST])
    .overrideProvider(USER)
    .useValue('ada')
    .start();
  const ask = (path: string) => app.scopes.run((scope) => scope.resolve('session'), { values: [[REQUEST, path]] });
  expect([await ask('/a'), await ask('/b')]).toEqual(['ada asks /a', 'ada asks /b']);
});
