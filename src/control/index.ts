export type { Action, ControlEvent, Handler, Middleware } from './event.js';
export { ControlModule, type ControlOptions } from './module.js';
export { Router } from './router.js';
export type { Source, SourceContext } from './source.js';
export { fromEmitter, fromIterable, healthChanges, signals, ticker } from './sources/basic.js';
export { files, type FilesOptions } from './sources/files.js';
export { lines, type LinesOptions } from './sources/lines.js';
export { webhook, type WebhookOptions } from './sources/webhook.js';
