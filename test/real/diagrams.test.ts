import { JSDOM } from 'jsdom';
import { dotGraph, mermaidGraph, mermaidStates, mermaidWorkers } from 'tidewell/inspect';
import { expect, it, onTestFinished, vi } from 'vitest';
import { aborted, errorOf, node, started } from '../support/index.js';
import { HOSTILE } from '../support/names.js';

it("draws diagrams that mermaid's parser accepts, whatever the names", async () => {
  const { window } = new JSDOM();
  vi.stubGlobal('window', window).stubGlobal('document', window.document);
  onTestFinished(() => void vi.unstubAllGlobals());
  const { default: mermaid } = await import('mermaid');
  const app = await started(HOSTILE.map((name, index) => node(name, HOSTILE.slice(0, index).slice(-1))));
  app.supervisor.group({ name: 'end' });
  for (const name of HOSTILE.slice(1)) app.supervisor.add({ name, group: 'end', run: ({ signal }) => aborted(signal) });
  const snapshot = app.inspect();
  const graph = mermaidGraph(snapshot, { styles: { started: 'fill:#123' } });

  for (const diagram of [graph, mermaidWorkers(snapshot), mermaidStates(snapshot), mermaidStates()])
    expect(await mermaid.parse(diagram)).toBeTruthy();
  const { db } = (await mermaid.mermaidAPI.getDiagramFromText(graph)) as any;
  expect([db.getVertices().size, db.getEdges().length, db.getSubGraphs().length]).toEqual([6, 5, 1]);
  expect(graph).toContain('classDef is_started fill:#123');
  expect(errorOf(() => mermaidGraph(snapshot, { styles: { started: 'x\nclick p0 call f()' } })).code).toBe(
    'TIDEWELL_BAD_OPTION',
  );
  expect(dotGraph(snapshot)).toContain(String.raw`p1 [label="a\"]; b --> c[\"", `);
  expect(dotGraph(snapshot)).toContain(String.raw`#quot; &amp;amp; \\", `);
});
