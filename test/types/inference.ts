// Compiled against the built package, and never run. It fails if a type is lost or a wrong one is accepted.
import { createApp, Lifecycle, OnShutdown, OnStart, token, type Provider } from 'tidewell';
import { Router, type ControlEvent } from 'tidewell/control';
import { createTestApp } from 'tidewell/testing';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<A>(value: A): { is<B>(...proof: Same<A, B> extends true ? [] : [never]): void };

const PORT = token<number>('PORT');
abstract class Clock {
  abstract now(): number;
}
class AppModule {}

const app = createApp(AppModule);
typeOf(app.get(PORT)).is<number>();
typeOf(app.get(Clock)).is<Clock>();
typeOf(app.get(Lifecycle)).is<Lifecycle>();
typeOf(app.get('name')).is<unknown>();
typeOf(app.lifecycle.track(() => 1)).is<Promise<number>>();
// @ts-expect-error The check itself can fail.
typeOf(app.get(PORT)).is<string>();
// @ts-expect-error The token is a number's.
app.get<string>(PORT);
// @ts-expect-error There is no such option.
createApp(AppModule, { signals: [] });

void app.lifecycle.waitFor('started', { provider: Clock });
// @ts-expect-error Only a provider is ever 'started'.
void app.lifecycle.waitFor('started');
app.get(Router).on('a', ({ payload }: ControlEvent<number[]>) => payload.length);
app.get(Router).on('b', ({ payload }) => typeOf(payload).is<unknown>());

const builder = createTestApp(AppModule);
builder
  .overrideProvider(PORT)
  .useValue(80)
  .overrideProvider(Clock)
  .useValue({ now: () => 0 });
// @ts-expect-error A port is a number.
builder.overrideProvider(PORT).useValue('80');
// @ts-expect-error The factory must make a number.
builder.overrideProvider(PORT).useFactory(() => Promise.resolve('80'));
// @ts-expect-error now() returns a number.
builder.overrideProvider(Clock).useValue({ now: () => 'noon' });
class Stopped {
  now = 1;
}
// @ts-expect-error now is a method.
builder.overrideProvider(Clock).useClass(Stopped);

// @ts-expect-error A typed provider's value must fit its token.
export const provider: Provider<number> = { provide: PORT, useValue: '80' };

export class Hooks {
  // @ts-expect-error A start hook has no order.
  @OnStart({ order: 1 }) open() {}
  @OnShutdown(1, '5s') close() {}
}
