// The service grpc.health.v1. Each of its messages has at most one field, so they need no protobuf library.
import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import { noop } from '../../common/async/promises.js';

export interface Request {
  readonly service: string;
}

/** Each service's name, and its status. */
export type Statuses = readonly (readonly [string, number])[];

export const HEALTH_SERVICE: ServiceDefinition = {
  Check: method('Check', writeStatus),
  List: method('List', writeStatuses),
  Watch: { ...method('Watch', writeStatus), responseStream: true },
};

function method<Reply>(name: string, responseSerialize: (reply: Reply) => Buffer): MethodDefinition<unknown, Reply> {
  return {
    path: `/grpc.health.v1.Health/${name}`,
    requestStream: false,
    responseStream: false,
    requestDeserialize: (message: Buffer): Request => ({ service: serviceOf(message) }),
    responseSerialize,
    // Only a client would call these two.
    requestSerialize: () => Buffer.alloc(0),
    responseDeserialize: noop as () => Reply,
  };
}

function writeStatus(status: number): Buffer {
  return Buffer.from([0x08, status]);
}

/** A map is a repeated field 1 of entries, whose field 1 is the key and field 2 the value. */
function writeStatuses(statuses: Statuses): Buffer {
  const entries = statuses.map(([name, status]) =>
    Buffer.concat([field(1, Buffer.from(name)), field(2, writeStatus(status))]),
  );
  return Buffer.concat(entries.map((entry) => field(1, entry)));
}

/** Encodes a length-delimited protobuf field: the tag, the length as a varint, and the bytes. */
function field(number: number, bytes: Buffer): Buffer {
  const head = [number * 8 + 2];
  let rest = bytes.length;
  for (; rest >= 0x80; rest >>= 7) head.push((rest & 0x7f) | 0x80);
  return Buffer.concat([Buffer.from([...head, rest]), bytes]);
}

/** Reads field 1, a string with a varint length. */
function serviceOf(message: Buffer): string {
  if (message[0] !== 0x0a) return '';
  let length = 0;
  let at = 1;
  for (let more = true; more; at++) {
    const byte = message.readUInt8(at);
    length += (byte & 0x7f) * 128 ** (at - 1);
    more = byte >= 0x80;
  }
  return message.toString('utf8', at, at + length);
}
