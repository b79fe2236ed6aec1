/* eslint-disable no-control-regex -- These patterns match binary protocols. */

/** How many bytes of a message are read. That covers a header and a command's name. */
export const HEAD_LENGTH: number = 36;

/** The start of a message that a client has written. */
export interface Message {
  /** The first bytes, with one character for each byte. */
  readonly head: string;
  readonly length: number;
  readonly isFirstOfConnection: boolean;
}

export interface Protocol {
  /** How the log describes a call in this protocol, such as "a query to MySQL". */
  readonly call: string;
  /** Whether the server is expected to answer the message soon. False for a blocking read or a heartbeat. */
  readonly isQuestion: (message: Message) => boolean;
}

/** Matches a query, a step of an extended query, a password, the request for TLS, or the start-up message. */
const POSTGRES_QUESTION: RegExp = /^([QPBEDSHp]\0|\0\0\0\x08\x04\xd2\x16\x2f|\0\0[^]{2}\0\x03\0[\0-\x02][a-zA-Z_])/;

const REDIS_COMMAND: RegExp = /^\*\d+\r\n\$\d+\r\n([^\r]+)/;
const REDIS_NO_QUESTION: RegExp = /^(b[lrz]m?pop.*|blmove|xread.*|wait.*|[ps]?(un)?subscribe|monitor|ping|quit)$/i;

/** An OP_MSG that expects one reply. The name of its command is the first key of its body. */
const MONGO_COMMAND: RegExp = /^[^]{12}\xdd\x07\0\0[\0\x01]\0\0\0\0[^]{5}([^\0]*)/;
/**
 * Commands that are not waited for: a change stream blocks in `getMore`, and the others are the driver's heartbeats.
 */
const MONGO_NO_QUESTION: RegExp = /^(getMore|hello|ismaster|ping)$/i;
/** The handshake is an OP_QUERY or an OP_MSG. */
const MONGO_HANDSHAKE: RegExp = /^[^]{12}[\xd4\xdd]\x07\0\0/;

/** Matches COM_QUERY, COM_STMT_PREPARE, COM_STMT_EXECUTE, or the handshake response, which has a run of zeros. */
const MYSQL_QUESTION: RegExp = /^[^]{3}(\0[\x03\x16\x17]|[\x01\x02][^]{9}\0{19})/;
const MYSQL_HEADER_LENGTH: number = 4;
/** MySQL sends a partial answer only when its buffer of this size is full, so a shorter answer is complete. */
export const MYSQL_BUFFER_LENGTH: number = 16_384;

const SMTP_OPENING: RegExp = /^((EHLO|HELO|LHLO) |MAIL FROM:)/;
const SMTP_NO_QUESTION: RegExp = /^(QUIT|NOOP|RSET)\r\n/;

export const POSTGRES: Protocol = {
  call: 'a query to PostgreSQL',
  isQuestion: ({ head }) => POSTGRES_QUESTION.test(head),
};

/** A mail's body can be any text, so a connection is known to speak SMTP by its first message. */
export const SMTP: Protocol = {
  call: 'a mail over SMTP',
  isQuestion: ({ head }) => !SMTP_NO_QUESTION.test(head),
};

export const MYSQL: Protocol = {
  call: 'a query to MySQL',
  isQuestion: ({ head, length }) =>
    MYSQL_QUESTION.test(head) && Buffer.from(head, 'latin1').readUIntLE(0, 3) + MYSQL_HEADER_LENGTH === length,
};

/** The protocols that can be recognised from a single message, without seeing the start of the connection. */
export const DATABASES: readonly Protocol[] = [
  POSTGRES,
  { call: 'a command to Redis', isQuestion: ({ head }) => asks(head, REDIS_COMMAND, REDIS_NO_QUESTION) },
  {
    call: 'a query to MongoDB',
    isQuestion: ({ head, isFirstOfConnection }) =>
      isFirstOfConnection ? MONGO_HANDSHAKE.test(head) : asks(head, MONGO_COMMAND, MONGO_NO_QUESTION),
  },
  MYSQL,
];

export function opensSmtp(head: string): boolean {
  return SMTP_OPENING.test(head);
}

/**
 * Whether the address has a usual SMTP port. Before the server's greeting, nothing else identifies a mail connection.
 */
export function isSmtpAddress(address: string): boolean {
  return /:(25|465|587|2525)$/.test(address);
}

/** Whether a mail server's replies include 354, which asks for the mail's body. The next reply ends the mail. */
export function asksForBody(data: Uint8Array): boolean {
  return /^354/m.test(Buffer.from(data).toString('latin1'));
}

/** Whether data from PostgreSQL ends with ReadyForQuery. A notice or a first batch of rows is not the whole answer. */
export function endsWithReadyForQuery(data: Uint8Array): boolean {
  const end = data.length;
  return data[end - 6] === 0x5a && data[end - 3] === 0 && data[end - 2] === 5;
}

/** Whether data from MySQL ends with the packet that ends a result: EOF with 5 bytes, or OK with 7. */
export function endsWithEndOfResult(data: Uint8Array): boolean {
  const endsWithPacket = (length: number): boolean =>
    data[data.length - length] === 0xfe && data[data.length - length - MYSQL_HEADER_LENGTH] === length;
  return endsWithPacket(5) || endsWithPacket(7);
}

function asks(head: string, command: RegExp, noQuestion: RegExp): boolean {
  const name = command.exec(head)?.[1];
  return name !== undefined && !noQuestion.test(name);
}
