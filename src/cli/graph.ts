import { oneOf } from '../common/options/checks.js';
import { dotGraph, mermaidGraph } from '../inspect/diagrams.js';
import type { Command } from './command.js';
import { byModule, edgeCount, focusedOn, isTooLarge, MOST_EDGES } from './graph-views.js';
import { loadModule, MODULE_FLAGS, MODULE_HELP } from './load-module.js';
import { previewApp } from './open-app.js';

export const graph: Command = {
  summary: 'print the graph of providers as a diagram',
  help: `Usage: tidewell graph <file> [options]

Reads the module without constructing any provider.

  --format <name>   mermaid (the default) or dot
  --focus <name>    show only this provider or module, its dependencies and its direct dependents
  --show <what>     providers or modules. Default: providers, or modules if the graph is too large for Mermaid
${MODULE_HELP}`,
  flags: {
    ...MODULE_FLAGS,
    format: { type: 'string', default: 'mermaid' },
    focus: { type: 'string' },
    show: { type: 'string' },
  },
  async run(positionals, flags) {
    const format = oneOf('mermaid', 'dot')(flags.format, '--format');
    const asked = flags.show === undefined ? undefined : oneOf('providers', 'modules')(flags.show, '--show');
    const { host } = await previewApp(await loadModule(positionals, flags));
    const snapshot = host.inspect();
    const providers = typeof flags.focus === 'string' ? focusedOn(snapshot.providers, flags.focus) : snapshot.providers;
    const shows = asked ?? (format === 'mermaid' && isTooLarge(providers) ? 'modules' : 'providers');
    const shown = { ...snapshot, providers: shows === 'modules' ? byModule(providers) : providers };
    if (shows === 'modules' && !asked)
      console.error(
        `${providers.length} providers are too many, so this shows modules. For more, use --focus NAME or --show providers.`,
      );
    if (format === 'mermaid' && edgeCount(shown.providers) > MOST_EDGES)
      console.error(`The graph is over Mermaid's limit of ${MOST_EDGES} edges. Use --focus NAME, or --format dot.`);
    const diagram = format === 'dot' ? dotGraph(shown) : mermaidGraph(shown);
    return { exitCode: 0, text: diagram, json: { format, shows, diagram, providers } };
  },
};
