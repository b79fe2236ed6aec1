/** A logger in pino's shape: fields first, then the message. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  /** If present, `bootstrap` calls it before the process exits. It calls `done`, or returns a promise. */
  flush?(done: () => void): unknown;
}
