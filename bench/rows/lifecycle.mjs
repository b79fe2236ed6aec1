import { alternate, fresh, median, row, times } from '../measure.mjs';

const cycle = (name, shape) => fresh('cycle.mjs', name, JSON.stringify(shape));
const instant = (size) => ({ size, modules: size / 100, reach: 200, seed: 1 });
const small = (size) => ({ size, seed: 1, small: true });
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
      row(work, `${times(ratio)} the critical path`, ...(name === 'tidewell' ? ['at most 1.03x', ratio <= 1.03] : []));
    }
  }
}

function asFast(work, ours, theirs, target) {
  const ratio = theirs / ours;
  const wanted = target === 1 ? 'ahead' : `at least ${target}x`;
  row(
    `${work} (${Math.round(ours)} ms and ${Math.round(theirs)} ms)`,
    `${times(ratio)} as fast`,
    wanted,
    ratio >= target,
  );
}

async function overheadOn(title, shape) {
  const results = await alternate(['tidewell', 'tsyringe', 'nestjs', 'loopback', 'awilix-manager'], 7, (name) =>
    cycle(name, shape),
  );
  const ms = Object.fromEntries(Object.entries(results).map(([name, runs]) => [name, middle(runs, 'ms')]));
  for (const [name, target] of Object.entries({ 'awilix-manager': 1.2, loopback: 1, nestjs: 5 }))
    asFast(`${title}, against ${name}`, ms.tidewell, ms[name], target);
  const ratio = ms.tidewell / ms.tsyringe;
  row(
    `${title}, against tsyringe (${Math.round(ms.tsyringe)} ms)`,
    `${times(ratio)} the time`,
    'at most 2x',
    ratio <= 2,
  );
}

export const overhead = () => overheadOn('10,000 providers in modules of 100', instant(10_000));
export const overheadSmall = () => overheadOn('10,000 providers in modules of ten', small(10_000));

export async function cold() {
  const results = await alternate(['tidewell', 'nestjs', 'awilix-manager'], 31, (name) => fresh('cold.mjs', name, 300));
  for (const [name, target] of Object.entries({ nestjs: 6, 'awilix-manager': 1 }))
    asFast(`A cold process, against ${name}`, middle(results.tidewell, 'ms'), middle(results[name], 'ms'), target);
}

/** Compares a size with ten times that, in time and in retained memory. */
async function tenfold(title, size, measure) {
  const results = await alternate([size, 10 * size], 5, measure);
  for (const [key, what] of Object.entries({ ms: 'time', retained: 'memory' })) {
    const ratio = middle(results[10 * size], key) / middle(results[size], key);
    row(`Ten times the size: ${title}`, `${times(ratio)} the ${what}`, 'at most 12x', ratio <= 12);
  }
  return results[10 * size];
}

export async function scale() {
  const large = await tenfold('10,000 providers in modules of 100', 10_000, (size) => cycle('tidewell', instant(size)));
  const bytes = middle(large, 'retained') / 100_000;
  row('Retained per provider, at 100,000', `${Math.round(bytes)} bytes`, 'at most 2 KB', bytes <= 2000);
  await tenfold('10,000 providers in modules of ten', 10_000, (size) => cycle('tidewell', small(size)));
  await tenfold('a cold process', 300, (size) => fresh('cold.mjs', 'tidewell', size));
  await tenfold('200 providers with I/O', 200, (size) =>
    cycle('tidewell', { size, modules: size / 10, seed: 1, waits: true }),
  );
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
    'at most 0.1x',
    ours / nest <= 0.1,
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
