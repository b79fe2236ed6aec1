import { createReadStream } from 'node:fs';
import type * as Yaml from 'yaml';
import { messageOf } from '../../common/errors.js';
import { usage } from '../command.js';

const MOST_MEGABYTES: number = 8;

/** The limit on YAML alias expansions, which guards against a document that expands exponentially. */
const MOST_ALIASES: number = 10_000;

const NOT_RENDERED: string =
  'has {{ … }} in it, so it is a template that was not rendered. Run: helm template CHART | tidewell check --manifest -';

/** Reads the documents of a YAML or JSON file, or of standard input if `file` is `-`. */
export async function readDocuments(file: string): Promise<unknown[]> {
  const place = file === '-' ? 'The standard input' : file;
  const text = decode(await readBytes(file, place));
  // JSON is valid YAML, but a cluster's listing can be large, and JSON.parse is many times faster.
  try {
    return [JSON.parse(text) as unknown];
  } catch {
    return parseYaml(await import('yaml'), text, place);
  }
}

async function readBytes(file: string, place: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of (file === '-' ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MOST_MEGABYTES * 2 ** 20) break;
    }
  } catch (error) {
    throw usage(`${place} cannot be read: ${messageOf(error)}. Name one file, or - for the standard input.`);
  }
  if (length > MOST_MEGABYTES * 2 ** 20)
    throw usage(`${place} is too large: over ${MOST_MEGABYTES} MB. Pass a manifest that contains only the workloads.`);
  return Buffer.concat(chunks);
}

/** Windows PowerShell writes UTF-16 when output is sent to a file. The decoder drops a byte-order mark. */
function decode(bytes: Buffer): string {
  return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8').decode(bytes);
}

function parseYaml(yaml: typeof Yaml, text: string, place: string): unknown[] {
  // Kubernetes uses the last of two duplicate keys, and Helm charts rely on that.
  const documents = yaml.parseAllDocuments(text, { merge: true, uniqueKeys: false, logLevel: 'error' });
  return documents.map((document) => {
    const [error] = document.errors;
    if (/\{\{/.test(text) && (error ? hasTemplateLine(text) : hasTemplateKey(yaml, document)))
      throw usage(`${place} ${NOT_RENDERED}`);
    if (error) throw usage(`${place} is neither YAML nor JSON: ${error.message.split('\n')[0]?.replace(/:$/, '')}.`);
    try {
      return document.toJS({ maxAliasCount: MOST_ALIASES }) as unknown;
    } catch (failure) {
      throw usage(`${place} has anchors that are missing or that expand without end: ${messageOf(failure)}.`);
    }
  });
}

function hasTemplateLine(text: string): boolean {
  return /\{\{-|\{\{ *(\.Values|\.Release|\.Chart|include |template |if |range )/.test(text);
}

/**
 * Detects an unrendered template: YAML parses `name: {{ .Values.name }}` as a map whose key is a map. Braces inside a
 * string, as in a ConfigMap, do not count.
 */
function hasTemplateKey(yaml: typeof Yaml, document: Yaml.Document): boolean {
  let isTemplate = false;
  yaml.visit(document, { Pair: (_, { key }) => void (isTemplate ||= yaml.isMap(key)) });
  return isTemplate;
}
