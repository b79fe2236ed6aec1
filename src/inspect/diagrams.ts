import type { ProviderState, State, WorkerState } from '../common/events.js';
import { addTo } from '../common/maps.js';
import { check, nested, readOptions } from '../common/options/checks.js';
import { printable } from '../common/text.js';
import { APP_TRANSITIONS } from '../lifecycle/index.js';
import type { ProviderSnapshot, Snapshot, WorkerSnapshot } from './snapshot.js';

type AnyState = ProviderState | WorkerState | State;

/** How a diagram is coloured. */
export interface DiagramOptions {
  /** Replaces the Mermaid style of a state, such as `{ failed: 'fill:#f00,color:#fff' }`. */
  styles?: Partial<Record<AnyState, string>> | undefined;
}

const FILLS: Record<AnyState, string> = {
  idle: '#f1f5f9',
  constructed: '#e0f2fe',
  starting: '#fef9c3',
  started: '#bbf7d0',
  running: '#bbf7d0',
  backoff: '#fed7aa',
  draining: '#fed7aa',
  stopping: '#fed7aa',
  stopped: '#cbd5e1',
  failed: '#fecaca',
};

const STYLE = check<string>(
  "a Mermaid style such as 'fill:#eee,color:#111'",
  (value) => typeof value === 'string' && /^[\w#:,.%\- \\]+$/.test(value),
);

/**
 * Mermaid interprets HTML, Markdown, icons and maths in labels, so every special character is escaped as an entity
 * code.
 */
function label(name: string): string {
  return `"${printable(name).replace(/[^\p{L}\p{N}\p{M} ./]/gu, (character) => `#${String(character.codePointAt(0))};`) || ' '}"`;
}

function classes(states: Iterable<AnyState>, options: DiagramOptions | undefined): string[] {
  const schema = { styles: nested(Object.fromEntries(Object.keys(FILLS).map((state) => [state, STYLE]))) };
  const { styles = {} } = readOptions(options, schema, 'the diagram');
  return [...new Set(states)].map(
    (state) => `  classDef is_${state} ${styles[state] ?? `fill:${FILLS[state]},stroke:#475569,color:#0f172a`}`,
  );
}

interface Layout {
  readonly modules: readonly (readonly [string, readonly (readonly [string, ProviderSnapshot])[]])[];
  readonly edges: readonly (readonly [string, string])[];
}

/** Assigns each provider a node id, and omits module classes that have no hooks and no edges. */
function layOut({ providers }: Snapshot): Layout {
  const ids = new Map(providers.map(({ name }, index) => [name, `p${index}`]));
  const edges = providers.flatMap(({ dependencies }, index) =>
    dependencies.map((name) => [`p${index}`, ids.get(name) ?? ''] as const),
  );
  const connected = new Set(edges.flat());
  const modules = new Map<string, [string, ProviderSnapshot][]>();
  providers.forEach((provider, index) => {
    if (provider.name === provider.module && provider.hooks.length === 0 && !connected.has(`p${index}`)) return;
    addTo(modules, provider.module, [`p${index}`, provider]);
  });
  return { modules: [...modules], edges };
}

/**
 * Draws the providers as a Mermaid flowchart, grouped by module and coloured by state. Arrows point to dependencies.
 */
export function mermaidGraph(snapshot: Snapshot, options?: DiagramOptions): string {
  const { modules, edges } = layOut(snapshot);
  return [
    'flowchart LR',
    ...modules.flatMap(([module, members], index) => {
      const nodes = members.map(([id, { name, state }]) => `    ${id}[${label(name)}]:::is_${state}`);
      return module === '' ? nodes : [`  subgraph m${index}[${label(module)}]`, ...nodes, '  end'];
    }),
    ...edges.map(([from, to]) => `  ${from} --> ${to}`),
    ...classes(
      snapshot.providers.map(({ state }) => state),
      options,
    ),
  ].join('\n');
}

/** Draws the same provider graph as {@link mermaidGraph}, in Graphviz's DOT format. */
export function dotGraph(snapshot: Snapshot): string {
  const { modules, edges } = layOut(snapshot);
  const quote = (name: string): string => `"${printable(name).replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;')}"`;
  return [
    'digraph providers {',
    '  rankdir=LR;',
    '  node [shape=box, style="rounded,filled"];',
    ...modules.flatMap(([module, members], index) => [
      `  subgraph cluster_${index} {`,
      `    label=${quote(module)};`,
      ...members.map(([id, { name, state }]) => `    ${id} [label=${quote(name)}, fillcolor="${FILLS[state]}"];`),
      '  }',
    ]),
    ...edges.map(([from, to]) => `  ${from} -> ${to};`),
    '}',
  ].join('\n');
}

/** Draws the supervision tree as a Mermaid flowchart. */
export function mermaidWorkers({ workers }: Snapshot, options?: DiagramOptions): string {
  const states: WorkerState[] = [];
  const draw = (parent: string, { name, state, restarts, strategy, members = [] }: WorkerSnapshot): string[] => {
    const id = `w${states.push(state)}`;
    const notes = [strategy, state, restarts > 0 && `restarts: ${restarts}`].filter(Boolean).join(', ');
    return [
      `  ${parent} --> ${id}[${label(`${name} (${notes})`)}]:::is_${state}`,
      ...members.flatMap((member) => draw(id, member)),
    ];
  };
  const tree = workers.flatMap((worker) => draw('w0', worker));
  return ['flowchart TD', '  w0["Supervisor"]', ...tree, ...classes(states, options)].join('\n');
}

/** Draws the app's states as a Mermaid state diagram. Given a snapshot, colours the current state. */
export function mermaidStates(snapshot?: Snapshot, options?: DiagramOptions): string {
  return [
    'stateDiagram-v2',
    '  [*] --> idle',
    ...Object.entries(APP_TRANSITIONS).flatMap(([from, moves]) => {
      const next = Object.values(moves);
      return (next.length > 0 ? next : ['[*]']).map((to) => `  ${from} --> ${to}`);
    }),
    ...(snapshot ? [...classes([snapshot.state], options), `  class ${snapshot.state} is_${snapshot.state}`] : []),
  ].join('\n');
}
