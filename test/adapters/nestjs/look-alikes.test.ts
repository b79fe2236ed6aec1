import { Inject, Injectable, Logger, Module, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import * as tidewell from 'tidewell';
import { LifecycleModule } from 'tidewell/nestjs';
import { expect, it, onTestFinished, vi } from 'vitest';

class Connection {}
const REPLICA = { provide: 'REPLICA', useValue: {} };

async function warningsOf({ imports = [LifecycleModule.forRoot()] as any[], providers = [] as any[] }) {
  const warn = vi.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
  const error = vi.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
  onTestFinished(() => [warn, error].forEach((spy) => spy.mockRestore()));
  const module = await Test.createTestingModule({ imports, providers: [Connection, REPLICA, ...providers] })
    .compile()
    .catch(() => undefined);
  await module?.close();
  return warn.mock.calls.map(([message]) => message as string);
}

@tidewell.Injectable({ scope: 'request' })
class Basket {}

@Injectable()
class Shop {
  constructor(@tidewell.Inject('REPLICA') readonly connection: Connection) {}
}

@Injectable()
class Unmakeable {
  constructor(@tidewell.Inject('REPLICA') readonly url: string) {}
}

@tidewell.Injectable({ inject: ['REPLICA'] })
class Listed {
  constructor(readonly connection: Connection) {}
}

@Injectable()
class Lenient {
  constructor(@tidewell.Optional() readonly connection: Connection) {}
}

it.each([
  [Basket, /^Basket is marked with Tidewell's @Injectable.*shared by all requests/],
  [class Gifts extends Basket {}, /^Gifts is marked with Tidewell's @Injectable/],
  [Shop, /^Parameter 1 of Shop is marked with Tidewell's @Inject\(\)/],
  [Unmakeable, /^Parameter 1 of Unmakeable is marked with Tidewell's @Inject\(\)/],
  [Listed, /^Listed has the inject list of Tidewell's @Injectable/],
  [Lenient, /^Parameter 1 of Lenient is marked with Tidewell's @Optional/],
])('names %o, which relies on a decorator that Nest ignores', async (type, warning) => {
  expect(await warningsOf({ providers: [type] })).toEqual([expect.stringMatching(warning)]);
});

it("says nothing of Tidewell's decorators where Nest does the same", async () => {
  @tidewell.Injectable({ inject: [Connection] })
  class Plain {
    constructor(@tidewell.Inject(Connection) readonly connection: Connection) {}
  }
  @tidewell.Injectable({ scope: 'request' })
  @Injectable({ scope: Scope.REQUEST })
  class Both {
    constructor(@tidewell.Inject('REPLICA') @Inject('REPLICA') readonly connection: Connection) {}
  }
  expect(await warningsOf({ providers: [Plain, Both] })).toEqual([]);
});

it("names Tidewell's @Module, also if it hides LifecycleModule from Nest", async () => {
  @tidewell.Module({ imports: [LifecycleModule.forRoot() as never] })
  class CoreModule {}
  expect(await warningsOf({ imports: [CoreModule] })).toEqual([
    expect.stringMatching(/^CoreModule is marked with Tidewell's @Module/),
  ]);
});

it('names LifecycleModule without forRoot()', async () => {
  expect(await warningsOf({ imports: [LifecycleModule] })).toEqual([expect.stringContaining('without forRoot()')]);
});

it('lets a feature module import the bare LifecycleModule beside forRoot()', async () => {
  @Module({ imports: [LifecycleModule] })
  class FeatureModule {}
  expect(await warningsOf({ imports: [FeatureModule, LifecycleModule.forRoot()] })).toEqual([]);
});
