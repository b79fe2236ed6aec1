export { dotGraph, mermaidGraph, mermaidStates, mermaidWorkers, type DiagramOptions } from './diagrams.js';
export { timeline, type TimelineRow, type TimelineSection } from './timeline.js';
export { timelineHtml } from './timeline-html.js';
export { timelineText } from './timeline-text.js';
