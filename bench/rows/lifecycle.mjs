import { alternate, fresh, median, row, times } from '../measure.mjs';

const cycle = (name, shape) => fresh('cycle.mjs', name, JSON.stringify(shape));
const instant = (size) => ({ size, modules: size / 100, reach: 200, seed: 1 });
const middle = (runs, key) => median(runs.map((run) => run[key]));

export async function path() {
  for (const modules of [20, 1]) {
    const names = modules === 1 ? ['tidewell', 'nestjs'] : ['tidewell', 'nestjs', 'loopback', 'awilix-manager'];
    const results = await alternate(names, 5, (name, round) =>
      cycle(name, { size: 200, modules, seed: round + 1, waits: true }),
    );
    for (const [name, runs] of Object.entries(results)) {
      const ratio = median(runs.map(({ ms, path }) => ms / path));
      const work = `200 providers in ${modules === 1 ? 'one module' : '20 modules'}: ${name}`;
      row(work, `${times(ratio)} the critical path`, ...(name === 'tidewell' ? ['at most 1.05x', ratio <= 1.05] : []));
    }
  }
}

export async function overhead() {
  const results = await alternate(['tidewell', 'tsyringe', 'nestjs', 'loopback', 'awilix-manager'], 7, (name) =>
    cycle(name, instant(10_000)),
  );
  const ms = Object.fromEntries(Object.entries(results).map(([name, runs]) => [name, middle(runs, 'ms')]));
  const versus = (name) =>
    `10,000 providers, against ${name} (${Math.round(ms.tidewell)} ms and ${Math.round(ms[name])} ms)`;
  row(versus('nestjs'), `${times(ms.nestjs / ms.tidewell)} as fast`, 'at least 5x', ms.nestjs / ms.tidewell >= 5);
  row(versus('tsyringe'), `${times(ms.tidewell / ms.tsyringe)} the time`, 'at most 2x', ms.tidewell / ms.tsyringe <= 2);
  for (const name of ['loopback', 'awilix-manager']) row(versus(name), `${times(ms[name] / ms.tidewell)} as fast`);
}

export async function scale() {
  const results = await alternate([10_000, 100_000], 5, (size) => cycle('tidewell', instant(size)));
  for (const [key, what] of [
    ['ms', 'time'],
    ['retained', 'memory'],
  ]) {
    const ratio = middle(results[100_000], key) / middle(results[10_000], key);
    row('100,000 providers, against 10,000', `${times(ratio)} the ${what}`, 'at most 12x', ratio <= 12);
  }
  const bytes = middle(results[100_000], 'retained') / 100_000;
  row('Retained per provider, at 100,000', `${Math.round(bytes)} bytes`, 'at most 2 KB', bytes <= 2000);
}

export async function imports() {
  const load = (name) =>
    fresh(
      '--input-type=module',
      '-e',
      `const began = performance.now(); await import('${name}'); console.log(performance.now() - began)`,
    );
  const [ours, nest] = Object.values(await alternate(['../dist/index.mjs', '@nestjs/core'], 15, load)).map(median);
  row(
    `Importing, against @nestjs/core (${Math.round(ours)} ms and ${Math.round(nest)} ms)`,
    `${times(ours / nest)} the time`,
    'at most 0.25x',
    ours / nest <= 0.25,
  );
}

export function testApps() {
  const [before, after] = fresh('test-apps.mjs');
  row(
    'The heap after 1,000 more test apps',
    `${times(after / before)} its size`,
    'flat: at most 1.05x',
    after / before <= 1.05,
  );
}
