import { alternate, fresh, median, row, times } from '../measure.mjs';

export async function intake() {
  const { runs } = await alternate(['runs'], 5, () => fresh('intake.mjs'));
  const [plain, withSignal, heap] = ['plain', 'withSignal', 'heap'].map((key) => median(runs.map((run) => run[key])));
  row('intake.run, over a bare call', `${plain.toFixed(2)} µs`, 'under 2 µs on Node 24', plain < 2);
  row('The same for work that reads its signal', `${withSignal.toFixed(2)} µs`);
  row('The heap after a million pieces of work', `${times(heap)} its size`, 'flat: at most 1.05x', heap <= 1.05);
}

export async function scope() {
  const results = await alternate([1, 3], 5, (length) => fresh('scope.mjs', length).us);
  for (const [length, runs] of Object.entries(results))
    row(`A scope whose providers have start and shutdown hooks: ${length}`, `${median(runs).toFixed(1)} µs`);
}
