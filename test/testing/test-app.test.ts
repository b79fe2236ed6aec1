import { Health, Injectable, Module, OnStart, token } from 'tidewell';
import { createTestApp } from 'tidewell/testing';
import { expect, it } from 'vitest';
import { boom, node, throwing } from '../support/index.js';

const PORT = token<number>('PORT');
class Db {
  constructor() {
    throw boom;
  }
  read() {
    return 'real';
  }
}
@Injectable()
class Repo {
  started = false;
  constructor(readonly db: Db) {}
  @OnStart start() {
    this.started = true;
  }
}
@Module({ providers: [{ provide: Db, useClass: Db, onStart: throwing() }], exports: [Db] })
class DataModule {}
@Module({ imports: [DataModule], providers: [Repo, { provide: PORT, useValue: 80 }] })
class AppModule {}

it('replaces a provider in any module, with its hooks, in each of the three ways', async () => {
  const override = () => createTestApp(AppModule).overrideProvider(Db);
  const builders = [
    override().useValue({ read: () => 'value' }),
    override().useClass(
      class {
        read = () => 'class';
      },
    ),
    createTestApp({ providers: [Repo, Db, { provide: PORT, useValue: 80 }] })
      .overrideProvider(Db)
      .useFactory((port) => ({ read: () => `factory ${port}` }), [PORT]),
    override().useFactory({ factory: async () => ({ read: () => 'async' }) }),
  ];
  const apps = await Promise.all(builders.map((builder) => builder.start()));
  expect(apps.map((app) => app.get(Repo).db.read())).toEqual(['value', 'class', 'factory 80', 'async']);
  await Promise.all(apps.map((app) => app.stop()));
});

it('replaces a module, and compiles without starting', async () => {
  @Module({ providers: [{ provide: Db, useValue: 'fake' }], exports: [Db] })
  class FakeModule {}
  await using app = await createTestApp(AppModule).overrideModule(DataModule).useModule(FakeModule).compile();
  expect(app.get(Repo)).toMatchObject({ db: 'fake', started: false });
});

it('builds only a subgraph, whatever is wrong outside it', async () => {
  await using app = await createTestApp({
    imports: [AppModule],
    providers: [node('broken', ['missing']), node('a', ['b']), node('b')],
  })
    .only('a')
    .start();
  expect(app.inspect().providers.map(({ name }) => name)).toEqual(['a', 'b']);
});

it('replaces a built-in, and all the multi providers of a token', async () => {
  const providers = [1, 2].map((useValue) => ({ provide: 'n', useValue, multi: true }));
  await using app = await createTestApp({
    providers: [
      ...providers,
      { provide: 'user', useFactory: (...all) => all, inject: [Health, { token: 'n', all: true }] },
    ],
  })
    .overrideProvider(Health)
    .useValue({})
    .overrideProvider('n')
    .useValue(3)
    .compile();
  expect(app.get('user')).toEqual([{}, [3]]);
});

it('refuses an override that replaces nothing', async () => {
  const builder = () => createTestApp({});
  for (const wrong of [
    builder().overrideProvider(Db).useValue({}),
    builder().overrideModule(DataModule).useModule(AppModule),
    builder().only(Db),
  ]) {
    await expect(wrong.compile()).rejects.toMatchObject({ code: 'TIDEWELL_BAD_OVERRIDE' });
  }
});
