import { forwardRef, Module } from 'tidewell';
import { beforeEach, describe, expect, it } from 'vitest';
import { appOf, errorOf, moduleOf, started } from '../support/index.js';
import { cycle, Db, Repo } from '../support/classes.js';
import { log } from '../support/story.js';

beforeEach(() => void (log.length = 0));

describe('modules', () => {
  it("starts an ordinary module's provider before the global one that injects it", async () => {
    const data = moduleOf({ providers: [Db], exports: [Db] });
    const shared = moduleOf({ global: true, imports: [data], providers: [Repo], exports: [Repo] });
    const user = moduleOf({
      providers: [{ provide: 'user', useFactory: () => 0, inject: [Repo], onStart: () => log.push('+user') }],
    });
    await started({ imports: [user, shared] });
    expect(log).toEqual(['+Db', '+Repo', '+user']);
  });

  it("re-exports a dynamic module, and runs a module class's own hooks", async () => {
    class DataModule {}
    const core = moduleOf({ imports: [{ module: DataModule, providers: [Db], exports: [Db] }], exports: [DataModule] });
    @Module({ imports: [core] })
    class Feature extends Repo {}
    await cycle({ imports: [Feature, core] });
    expect(log).toEqual(['+Db', '+Feature', '-Feature', '-Db']);
  });

  it("prefers a module's own provider, then its first import's, then a global one", async () => {
    const source = (value, global = false) =>
      moduleOf({ global, providers: [{ provide: 'x', useValue: value }], exports: ['x'] });
    const reader = (name, imports, own: any[] = []) =>
      moduleOf({ imports, providers: [...own, { provide: name, useFactory: (x) => x, inject: ['x'] }] });
    const app = await started({
      imports: [
        reader('a', [source(1)], [{ provide: 'x', useValue: 0 }]),
        reader('b', [source(2), source(3)]),
        reader('c', []),
        source(4, true),
      ],
    });
    expect(['a', 'b', 'c', 'x'].map((name) => app.get(name))).toEqual([0, 2, 4, 4]);
  });

  it('lets modules import each other', async () => {
    @Module({ imports: [forwardRef(() => B)], providers: [Db], exports: [Db] })
    class A {}
    @Module({ imports: [A], providers: [Repo] })
    class B {}
    await started({ imports: [A] });
    expect(log).toEqual(['+Db', '+Repo']);
  });
});

it('tells a module that is among the providers to move to the imports', () => {
  const mail = moduleOf({});
  for (const entry of [mail, { module: mail }]) {
    expect(errorOf(() => appOf([entry as any])).message).toMatch(
      /^TIDEWELL_BAD_MODULE: AppModule is a module, .* Move it to the imports/,
    );
  }
});
