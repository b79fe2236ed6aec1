// Our hooks run before Nest's, in both directions. That is too soon for one that has to wait for a method of Nest's, so
// such methods are moved in among ours. Among themselves they keep Nest's order, as far as the graph allows.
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

/** Calls that are made together, with their place among our hooks. */
export interface Move extends Omit<ExtraStep, 'hooks'> {
  readonly calls: NestCall[];
}

/** A start or a stop, as the graph sees it. */
interface Pass {
  /** Lead from a provider to those whose turns come before and after its own. */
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

/** The `onModuleInit` of all that a provider with a start hook uses. */
export function movesOfStart({ components }: NestGraph, calls: readonly NestCall[]): Move[] {
  const used = reachable(components.filter(startsWithOurs).flatMap(DOWN), DOWN);
  const moved = calls.filter(({ kind, component }) => kind === 'start' && used.has(component));
  return arrange(moved, { earlier: DOWN, later: UP, isOurs: startsWithOurs, orderOf: () => 0 });
}

/** The destroy methods of all that use a provider with a shutdown hook. Those of `first` and its users come before them. */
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

/** Keeps the order of `calls`, except that a call which waits for one of our hooks is preceded by all that this waits for. */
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
