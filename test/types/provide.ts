import { forwardRef, Module, provide, runScript, token, type HookContext, type Scopes } from 'tidewell';
import { expectTypeOf } from 'vitest';

class Config {
  url = '';
}
class Pool {
  end(): void {}
}
const SIZE = token<number>('SIZE');
const POOL = token<Pool>('POOL');

const pool = provide(POOL, {
  useFactory: async (config, size, maybe, all, later) => {
    expectTypeOf([config, later]).toEqualTypeOf<Config[]>();
    expectTypeOf(size).toEqualTypeOf<number>();
    expectTypeOf(maybe).toEqualTypeOf<number | undefined>();
    expectTypeOf(all).toEqualTypeOf<number[]>();
    return new Pool();
  },
  inject: [Config, SIZE, { token: SIZE, optional: true }, { token: SIZE, all: true }, forwardRef(() => Config)],
  onStart: { timeout: '5s', run: (made) => expectTypeOf(made).toEqualTypeOf<Pool>() },
  onShutdown: (made, context) => expectTypeOf([made, context] as const).toEqualTypeOf<readonly [Pool, HookContext]>(),
});

// A string says no type: the factory declares what it takes, and the hooks get what it makes.
const named = provide('named', {
  inject: ['url'],
  useFactory: (url: string) => ({ url }),
  readiness: (made) => expectTypeOf(made).toEqualTypeOf<{ url: string }>(),
});

@Module({
  providers: [pool, named, provide(Pool, { useClass: Pool, scope: 'request' }), { provide: SIZE, scope: 'request' }],
})
export class AppModule {}

// @ts-expect-error The list gives a number.
provide(POOL, { inject: [SIZE], useFactory: (config: Config) => Object.assign(new Pool(), config) });
// @ts-expect-error The list gives no argument.
provide(SIZE, { useFactory: (config: Config) => config.url.length });
// @ts-expect-error Text is no number.
provide(SIZE, { useFactory: async () => 'four' });
// @ts-expect-error Nor is it as a value.
provide(SIZE, { useValue: 'four' });

declare const scopes: Scopes;
expectTypeOf(scopes.run((scope) => scope.resolve(POOL))).toEqualTypeOf<Promise<Pool>>();

provide(POOL, {
  inject: [SIZE],
  timeout: process.env.TIMEOUT,
  useFactory: (size, context) => (
    expectTypeOf([size, context] as const).toEqualTypeOf<readonly [number, HookContext]>(),
    new Pool()
  ),
});
provide('named', {
  useFactory: ({ signal }) => expectTypeOf(signal).toEqualTypeOf<AbortSignal>(),
  retry: { attempts: 5 },
});
// @ts-expect-error Only a factory with a timeout or retry gets a context.
provide(SIZE, { useFactory: (context: HookContext) => Number(context.signal.aborted) });
// @ts-expect-error Attempts are counted.
provide(SIZE, { useFactory: () => 4, retry: { attempts: 'five' } });

void runScript(AppModule, {
  inject: [Config, SIZE],
  run: (config, size, { signal }) =>
    expectTypeOf([config, size, signal] as const).toEqualTypeOf<readonly [Config, number, AbortSignal]>(),
});
void runScript(AppModule, { run: ({ signal }) => signal.aborted });
// @ts-expect-error The list gives a number.
void runScript(AppModule, { inject: [SIZE], run: (config: Config) => config });
