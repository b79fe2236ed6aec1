import { Inject, Injectable, token } from 'tidewell';

export interface Topic<Message> {
  publish(message: Message): Promise<unknown>;
  subscribe(handle: (message: Message) => Promise<void>): void;
}

export const SHIPMENTS = token<Topic<{ order: number }>>('SHIPMENTS');

@Injectable()
export class Labels {
  readonly printed: number[] = [];

  constructor(@Inject(SHIPMENTS) shipments: Topic<{ order: number }>) {
    shipments.subscribe(({ order }) => this.print(order));
  }

  async print(order: number) {
    this.printed.push(order);
  }
}

/** In a test: `createTestApp(AppModule).overrideProvider(SHIPMENTS).useValue(memoryTopic()).only(Labels)` */
export function memoryTopic<Message>(): Topic<Message> {
  const handlers: ((message: Message) => Promise<void>)[] = [];
  return {
    publish: (message) => Promise.all(handlers.map((handle) => handle(message))),
    subscribe: (handle) => void handlers.push(handle),
  };
}
