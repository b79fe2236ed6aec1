import type { IntegrationApp } from '../../integration.js';
import { countResult } from '../providers.js';
import type { Broker } from './broker.js';
import { probeOf } from './status.js';

type Topics = { topic: string; partitions?: number[] }[];

/** One of kafkajs. */
interface Consumer {
  readonly events: Record<'GROUP_JOIN' | 'STOP', string>;
  on(event: string, listener: (event: { payload: { memberAssignment: object } }) => void): unknown;
  pause(topics: Topics): void;
  resume(topics: Topics): void;
  paused(): Topics;
  stop(): Promise<void>;
}

interface Delivery {
  readonly topic: string;
  readonly pause: () => unknown;
}

/** A paused consumer keeps its heartbeat, and can commit. After `stop()`, kafkajs drops a commit, so that comes last. */
export function kafka(app: IntegrationApp, transport: object): Broker {
  /** It is there while it is a member of its group. */
  let member: Consumer | undefined;
  const topics = new Set<string>();
  const listed = (): Topics => [...topics].map((topic) => ({ topic }));
  let isPaused = false;
  /** The app's own pauses and resumes, from before and during ours. kafkajs keeps no such list, so our resume clears them. */
  let callsOfApp: (() => unknown)[] = [];
  let isOurCall = false;
  const pause = (): void => {
    const pausedByApp = isPaused ? [] : (member?.paused() ?? []);
    if (pausedByApp.length > 0) callsOfApp.push(() => member?.pause(pausedByApp));
    isPaused = true;
    isOurCall = true;
    member?.pause(listed());
    isOurCall = false;
  };

  app.patch(transport, 'bindEvents', (proceed, [given]) => {
    // As a member of its group, it would keep its partitions from the replicas that do consume.
    if (intake.heldBy.includes('role')) return undefined;
    const consumer = given as Consumer;
    let hasStopped = false;
    for (const method of ['pause', 'resume'])
      app.patch(consumer, method, (call) => (isPaused && !isOurCall ? void callsOfApp.push(() => call()) : call()));
    consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => {
      for (const topic of Object.keys(payload.memberAssignment)) topics.add(topic);
      // One that was stopped as it joined goes on, and can be paused only through a delivery.
      member = hasStopped && app.lifecycle.draining.aborted ? undefined : consumer;
      if (isPaused) pause();
    });
    consumer.on(consumer.events.STOP, () => {
      hasStopped = true;
      member = undefined;
    });
    return proceed();
  });
  // What had been fetched before the pause still comes. A failure leaves it to be fetched again.
  app.patch(transport, 'handleMessage', (proceed, [delivery]) => {
    if (!isPaused) return proceed();
    (delivery as Delivery).pause();
    return Promise.reject(
      new Error(`The consumer is paused, so a message of ${(delivery as Delivery).topic} stays in its partition`),
    );
  });
  app.patch(transport, 'sendMessage', (proceed) => countResult(intake, 'a reply to Kafka', proceed()));

  const intake = app.intake({
    name: 'transport:kafka',
    probe: probeOf(transport),
    pause,
    resume() {
      isPaused = false;
      member?.resume(listed());
      for (const call of member ? callsOfApp : []) call();
      callsOfApp = [];
    },
    async close() {
      pause();
      await app.idle(intake);
      // It waits for a poll of five seconds, as Nest's own close will.
      member?.stop().catch(() => undefined);
    },
  });
  return { intake };
}
