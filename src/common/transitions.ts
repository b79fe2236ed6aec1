/** For each state, the state that each event leads to. An event that a state does not list changes nothing. */
export type Transitions<State extends string, Event extends string> = Readonly<
  Record<State, Readonly<Partial<Record<Event, State>>>>
>;
