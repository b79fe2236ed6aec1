import fc from 'fast-check';
import { createApp } from 'tidewell';
import { expect, it } from 'vitest';

const moduleWith = (metadata: object) => ({ module: class Part {}, ...metadata });

it('gives each module the nearest export in sight, through any re-exports and circles', async () => {
  const spec = fc.record({
    imports: fc.array(fc.tuple(fc.nat(7), fc.boolean()), { maxLength: 3 }),
    tokens: fc.subarray(['a', 'b', 'c', 'd'], { maxLength: 1 }),
  });
  const property = fc.asyncProperty(fc.array(spec, { minLength: 8, maxLength: 8 }), async (specs) => {
    const seen: unknown[] = [];
    const inject = [...'abcd'].map((token) => ({ token, optional: true }));
    const modules: any[] = specs.map(({ tokens }, id) =>
      moduleWith({
        providers: [
          ...tokens.map((provide) => ({ provide, useValue: id })),
          { provide: 'user', inject, useFactory: (...got) => (seen[id] = got) },
        ],
      }),
    );
    const reexported = (id: number) => specs[id].imports.filter(([, again]) => again).map(([other]) => other);
    specs.forEach(({ imports, tokens }, id) => {
      modules[id].imports = imports.map(([other]) => modules[other]);
      modules[id].exports = [...tokens, ...reexported(id).map((other) => modules[other])];
    });
    await createApp(moduleWith({ imports: modules }), { logger: false }).init();
    const expected = specs.map(({ imports }, id) => {
      const sight = new Set(imports.map(([other]) => other));
      for (const other of sight) for (const inner of reexported(other)) sight.add(inner);
      return [...'abcd'].map((token) => [id, ...sight].find((other) => specs[other].tokens.includes(token)));
    });
    expect(seen).toEqual(expected);
  });
  await fc.assert(property, { seed: 7, numRuns: 500 });
});

it('wires a chain of re-exports that is too long for each module to list all that it sees', async () => {
  let top = moduleWith({ providers: [{ provide: 'config', useValue: 7 }], exports: ['config'] });
  for (let id = 0; id < 20_000; id++)
    top = moduleWith({ imports: [top], exports: [top], providers: [{ provide: `user${id}`, useExisting: 'config' }] });
  const app = createApp(top, { logger: false });
  await app.init();
  expect([app.get('user0'), app.get('user19999')]).toEqual([7, 7]);
});
