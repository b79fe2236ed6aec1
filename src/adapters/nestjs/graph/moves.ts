// Tidewell's hooks normally run before Nest's, at both start and shutdown. That is too early for a hook that depends on
// a Nest method, such as an `@OnStart` hook that needs a database's `onModuleInit`. Such Nest methods are "moved": they
// run among Tidewell's hooks. Moved methods keep Nest's order as far as the dependency graph allows.
import {
  DOWN,
  effectiveOrders,
  reachable,
  UP,
  type Component,
  type Direction,
  type ExtraStep,
} from '../../../lifecycle/index.js';
import { isDecorated, type NestCall } from './nest-calls.js';
import type { NestGraph } from './read-graph.js';

/** A group of moved calls that run concurrently, and the group's position among Tidewell's hooks. */
export interface Move extends Omit<ExtraStep, 'hooks'> {
  readonly calls: NestCall[];
}

/** Describes how the graph is walked, for either the start or the shutdown. */
interface Pass {
  /** `earlier` returns the providers that run before a given provider, and `later` the providers that run after it. */
  readonly earlier: Direction;
  readonly later: Direction;
  readonly isOurs: (component: Component) => boolean;
  readonly orderOf: (component: Component) => number;
}

function startsWithOurs({ hooks }: Component): boolean {
  return hooks.some(({ kind, settings }) => kind === 'start' || settings.startOn === 'start');
}

export function stopsWithOurs(component: Component): boolean {
  return component.has('shutdown') || component.has('halt') || component.cleanUps.length > 0;
}

/** Moves the `onModuleInit` of every direct or indirect dependency of a provider that has a Tidewell start hook. */
export function movesOfStart({ components }: NestGraph, calls: readonly NestCall[]): Move[] {
  const used = reachable(components.filter(startsWithOurs).flatMap(DOWN), DOWN);
  const moved = calls.filter(({ kind, component }) => kind === 'start' && used.has(component));
  return arrange(moved, { earlier: DOWN, later: UP, isOurs: startsWithOurs, orderOf: () => 0 });
}

/**
 * Moves the destroy methods of every direct or indirect dependent of a provider that has a Tidewell shutdown hook. The
 * destroy methods of `first` and of its dependents are moved too, and run ahead of the rest.
 */
export function movesOfStop(
  { components }: NestGraph,
  calls: readonly NestCall[],
  first: readonly Component[],
): Move[] {
  const early = reachable(first, UP);
  const users = reachable(components.filter(stopsWithOurs).flatMap(UP), UP);
  const orders = effectiveOrders(components);
  const orderOf = (component: Component): number =>
    Math.max(orders(component), ...component.hooksOf('shutdown').map((hook) => orders(component, hook)));
  const moved = [
    ...calls.filter(({ component }) => early.has(component)),
    ...calls.filter(({ component }) => users.has(component) && !early.has(component)),
  ].sort((one, other) => orderOf(one.component) - orderOf(other.component));
  return arrange(moved, { earlier: UP, later: DOWN, isOurs: stopsWithOurs, orderOf });
}

/**
 * Groups `calls` into moves, keeping their order with one exception: if a call waits for a Tidewell hook, the calls
 * which that hook waits for are placed first.
 */
function arrange(calls: readonly NestCall[], { earlier, later, isOurs, orderOf }: Pass): Move[] {
  const moves: Move[] = [];
  const yetToPlace = new Set(calls.filter((call) => !isDecorated(call)));
  const place = (call: NestCall): void => {
    if (!yetToPlace.delete(call)) return;
    const after = [...reachable([call.component], earlier)].filter(isOurs);
    const needed = reachable(after.flatMap(earlier), earlier);
    for (const other of yetToPlace) if (needed.has(other.component)) place(other);

    const move: Move = { calls: [call], after, before: later(call.component), order: orderOf(call.component) };
    const last = moves.at(-1);
    const mayJoin = (other: NestCall): boolean => other.group === call.group && !needed.has(other.component);
    if (last?.order === move.order && last.calls.every(mayJoin)) moves[moves.length - 1] = join(last, move);
    else moves.push(move);
  };
  for (const call of yetToPlace) place(call);
  return moves;
}

function join(one: Move, other: Move): Move {
  return {
    calls: [...one.calls, ...other.calls],
    after: [...new Set([...one.after, ...other.after])],
    before: [...new Set([...one.before, ...other.before])],
    order: one.order,
  };
}
