/** A YAML or JSON map from a manifest. Its values are unvalidated, and may be of any type. */
export type Fields = Readonly<Record<string, unknown>>;

/** Anything that has a pod's spec: a Deployment, a CronJob, a Pod, or a custom kind such as Argo's Rollout. */
export interface Workload {
  /** Such as `Deployment/shop`. */
  readonly name: string;
  readonly pod: Fields;
  readonly containers: readonly Fields[];
}

/** The keys that lead from an object to its pod's spec. */
const WAY_TO_POD: readonly string[] = ['spec', 'jobTemplate', 'jobTargetRef', 'template'];
const DEEPEST_POD: number = 6;

export function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

export function listIn(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

export function textOf(value: unknown): string {
  return ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : '';
}

/**
 * Returns the Kubernetes objects in the documents, flattening lists. Uses a Set because a YAML anchor can make a list
 * contain itself.
 */
export function objectsIn(documents: readonly unknown[]): Fields[] {
  const all = new Set(documents);
  for (const value of all)
    for (const item of Array.isArray(value) ? value : listIn(fieldsOf(value).items)) all.add(item);
  // The items of a list that comes straight from the API have no kind.
  return [...all].map(fieldsOf).filter(({ kind, metadata }) => typeof kind === 'string' || metadata);
}

/**
 * Returns the objects that have a pod spec. Where possible, skips owned objects, such as a Deployment's ReplicaSets and
 * Pods, which would only repeat their owner's findings.
 */
export function workloadsIn(objects: readonly Fields[]): Workload[] {
  const withPods = objects.filter((object) => podOf(object));
  const ownerless = withPods.filter(({ metadata }) => listIn(fieldsOf(metadata).ownerReferences).length === 0);
  return (ownerless.length > 0 ? ownerless : withPods).map((object) => {
    const { name, generateName } = fieldsOf(object.metadata);
    const pod = podOf(object) as Fields;
    return {
      name: `${textOf(object.kind) || 'Workload'}/${textOf(name ?? generateName)}`,
      pod,
      containers: listIn(pod.containers).map(fieldsOf),
    };
  });
}

function podOf(object: Fields, depth: number = 0): Fields | undefined {
  if (Array.isArray(object.containers)) return object;
  const key = WAY_TO_POD.find((each) => object[each]);
  return key && depth < DEEPEST_POD ? podOf(fieldsOf(object[key]), depth + 1) : undefined;
}

/**
 * Reads a container's environment variable, following references to ConfigMaps in `objects`. Returns `undefined` if it
 * is not set, and `null` if its value may come from a source that is not in the manifest.
 */
export function variableOf(container: Fields, name: string, objects: readonly Fields[]): string | null | undefined {
  const dataOf = (reference: unknown): Fields | undefined => {
    const wanted = fieldsOf(reference).name;
    const found = objects.find(({ kind, metadata }) => kind === 'ConfigMap' && fieldsOf(metadata).name === wanted);
    return reference && found ? fieldsOf(found.data) : undefined;
  };
  const own = listIn(container.env)
    .map(fieldsOf)
    .findLast((variable) => variable.name === name);
  if (own?.valueFrom) {
    const reference = fieldsOf(own.valueFrom).configMapKeyRef;
    return textOf(dataOf(reference)?.[textOf(fieldsOf(reference).key)]) || null;
  }
  if (own) return textOf(own.value).includes('$(') ? null : textOf(own.value) || undefined;
  const sources = listIn(container.envFrom).map((source) => dataOf(fieldsOf(source).configMapRef));
  const shared = sources.findLast((data) => data?.[name] !== undefined);
  if (shared) return textOf(shared[name]);
  return sources.includes(undefined) ? null : undefined;
}
