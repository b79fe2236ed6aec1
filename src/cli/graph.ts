import { oneOf } from '../common/options/checks.js';
import { dotGraph, mermaidGraph } from '../inspect/diagrams.js';
import type { Command } from './command.js';
import { loadModule, MODULE_FLAGS, MODULE_HELP } from './load-module.js';
import { previewApp } from './open-app.js';

export const graph: Command = {
  summary: 'print the graph of providers as a diagram',
  help: `Usage: tidewell graph <file> [options]\n\nConstructs nothing.\n\n  --format <name>   mermaid (the default) or dot\n${MODULE_HELP}`,
  flags: { ...MODULE_FLAGS, format: { type: 'string', default: 'mermaid' } },
  async run(positionals, flags) {
    const format = oneOf('mermaid', 'dot')(flags.format, '--format');
    const app = await previewApp(await loadModule(positionals, flags));
    const snapshot = app.inspect();
    const diagram = format === 'dot' ? dotGraph(snapshot) : mermaidGraph(snapshot);
    return { exitCode: 0, text: diagram, json: { format, diagram, providers: snapshot.providers } };
  },
};
