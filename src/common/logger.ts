/** A logger in pino's shape: fields first, then the message. */
export interface Logger {
  /** Gets the steps of a start and a stop. */
  info(fields: object, message: string): void;
  /** Gets what is slow, or set up in a way that may lose work. */
  warn(fields: object, message: string): void;
  /** Gets failures, with the error as the field `err`. */
  error(fields: object, message: string): void;
  /** If present, `bootstrap` calls it before the process exits. It calls `done`, or returns a promise. */
  flush?(done: () => void): unknown;
}
