/** The state of an intake's source, going by the calls that have been made to it. */
export type SourceState = 'closed' | 'open' | 'paused';

/** The state that the app wants the source in. It is `idle` until the start hooks have run. */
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
