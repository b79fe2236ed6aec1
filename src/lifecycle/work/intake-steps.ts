/** What an intake's source is doing, as far as it has been told. */
export type SourceState = 'closed' | 'open' | 'paused';

/** What the app wants the source to be. It is `idle` until the start hooks have run. */
export type Wanted = 'idle' | 'open' | 'held' | 'closed';

export type IntakeStep = 'open' | 'close' | 'pause' | 'resume';

/** The next call of a source, by its state and the wanted state. Only one call is made at a time. */
const STEPS: Readonly<Record<SourceState, Partial<Record<Wanted, IntakeStep>>>> = {
  closed: { open: 'open' },
  open: { held: 'pause', closed: 'close' },
  paused: { open: 'resume', closed: 'close' },
};

export const STATE_AFTER: Readonly<Record<IntakeStep, SourceState>> = {
  open: 'open',
  close: 'closed',
  pause: 'paused',
  resume: 'open',
};

/** A source that cannot pause is closed instead, if it can be opened again. */
export function nextStep(
  state: SourceState,
  wanted: Wanted,
  source: Partial<Record<IntakeStep, unknown>>,
): IntakeStep | undefined {
  const step = STEPS[state][wanted];
  return step === 'pause' && !source.pause && source.open ? 'close' : step;
}
