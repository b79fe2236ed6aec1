import { Injectable } from 'tidewell';
import { BookingRepository } from './repository.js';

export interface Answer {
  readonly status: number;
  readonly body: unknown;
}

function isLabel(value: unknown): value is string {
  return typeof value === 'string' && /^[^\p{C}]{1,100}$/u.test(value) && value.trim() !== '';
}

/** What `/` answers. */
export function welcome(port: number | undefined): string {
  const url = `http://127.0.0.1:${port}`;
  return `This is Tidewell's bookings example. Try these:

  curl ${url}/bookings -H 'content-type: application/json' -d '{"seat":"12A","name":"Ada"}'
  curl ${url}/bookings
  curl ${url}/readyz
  curl ${url}/healthz

Then press Ctrl-C, and watch the log as it stops in order.
`;
}

/** The routes' behaviour, whichever framework serves them. */
@Injectable()
export class BookingsApi {
  constructor(private readonly bookings: BookingRepository) {}

  async book(body: unknown): Promise<Answer> {
    const { seat, name } = Object(body) as Record<string, unknown>;
    if (!isLabel(seat) || !isLabel(name)) {
      return {
        status: 400,
        body: { error: 'Send JSON such as {"seat":"12A","name":"Ada"}, each of 1 to 100 characters.' },
      };
    }
    const booking = await this.bookings.book(seat, name);
    return booking ? { status: 201, body: booking } : { status: 409, body: { error: 'That seat is taken.' } };
  }

  async list(): Promise<Answer> {
    return { status: 200, body: await this.bookings.latest() };
  }

  /** The client's own mistakes are explained to it. Ours go to the log. */
  failure(error: Error & { statusCode?: number }): Answer {
    if (error.statusCode && error.statusCode < 500) return { status: error.statusCode, body: { error: error.message } };
    console.error(error);
    return { status: 500, body: { error: 'Something went wrong.' } };
  }
}
