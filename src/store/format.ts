/** Version 1 of the store's format. docs/internals/store-format.md must stay in step with it. */
import crypto from "node:crypto";
import type { Plan } from "../plan/plan.ts";
import { outline } from "../plan/outline.ts";
import { smallBytes } from "./small_bytes.ts";

export const VERSION = 1;
/** "Mill" in ASCII. */
export const APPLICATION_ID = 0x4d696c6c;

export const SCHEMA = `
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE items (
  name NUMERIC NOT NULL, print BLOB NOT NULL,
  state INTEGER NOT NULL, position INTEGER NOT NULL, pushed INTEGER NOT NULL,
  outputs INTEGER NOT NULL DEFAULT 0, kind INTEGER, stage INTEGER, value BLOB,
  input BLOB, priority REAL, timeout REAL, failure BLOB,
  UNIQUE (name, print)
);
CREATE INDEX unfinished ON items (state) WHERE state <> 1;
CREATE TABLE outputs (
  name NUMERIC NOT NULL, print BLOB NOT NULL, number INTEGER NOT NULL,
  kind INTEGER NOT NULL, stage INTEGER NOT NULL, value BLOB NOT NULL,
  UNIQUE (name, print, number)
);
CREATE TABLE chunks (
  name BLOB PRIMARY KEY, size INTEGER NOT NULL, outputs INTEGER NOT NULL, lag INTEGER
) WITHOUT ROWID;
CREATE TABLE members (
  name NUMERIC NOT NULL, print BLOB NOT NULL, token BLOB NOT NULL, chunk BLOB NOT NULL,
  PRIMARY KEY (name, print, token)
) WITHOUT ROWID;
`;

/** The values of `items.state`. */
export const WAITING = 0;
export const DONE = 1;
export const FAILED = 2;

/** The values of `kind`: a result of the stage, an item for the chunk stage, or a fed-back item. */
export const RESULT = 0;
export const CHUNKED = 1;
export const FED = 2;

/** A position, an id as JSON text, or a digest for a chunk or a fed-back item without an id. */
export type Name = number | string | Uint8Array;

/** What an input or a chunk is known by. */
export interface Key {
  readonly name: Name;
  readonly print: Uint8Array;
}

export interface Output {
  readonly kind: number;
  /** From 1, in the order of `Pipeline.stages`. 0 is the input. */
  readonly stage: number;
  readonly value: Uint8Array;
  /** Gives the value, where there is a quicker way to it than decoding those bytes. */
  decoded?(): unknown;
}

/** A value of an input was part of this chunk. */
export interface Membership {
  readonly token: Uint8Array;
  readonly chunk: Uint8Array;
}

/** A row of `items`, with its first output, if it has any. */
export interface ItemRow extends Output {
  state: number;
  position: number;
  outputs: number;
  /** As far as they were read with it, its outputs from the second on and its rows of `members`. */
  later?: Output[] | undefined;
  memberships?: Membership[] | undefined;
}

/** The value of `items.failure`. */
export interface StoredFailure {
  stage: string;
  error: Error;
  attempts: number;
  time: number;
}

/** The row "pipeline" of `meta`, as JSON. */
export interface Pipeline {
  name: string;
  stages: { name: string; kind: string; from: readonly string[]; joins: boolean; size?: number }[];
}

/** A chunk's name says all, so every chunk has this print. */
export const CHUNK_PRINT: Uint8Array = Uint8Array.of(0xc1);

export function pipelineOf(name: string, plan: Plan): Pipeline {
  const stages = outline(plan).map(({ name, kind, from, joins, node }) => {
    const size = node.kind === "chunk" ? node.options.size : undefined;
    return { name, kind, from, joins, ...Number.isFinite(size) && { size } };
  });
  return { name, stages };
}

/** On V8, a digest as text that is then parsed costs less than one as a `Buffer` (bench: store). */
function fromHex(text: string): Uint8Array {
  const digit = (code: number): number => (code & 15) + 9 * (code >> 6);
  const bytes = smallBytes(text.length / 2);
  for (let i = 0; i < bytes.length; i++) {
    bytes[i] = digit(text.charCodeAt(2 * i)) << 4 | digit(text.charCodeAt(2 * i + 1));
  }
  return bytes;
}

export function digest(...parts: (string | Uint8Array)[]): Uint8Array {
  if (parts.length === 1) return fromHex(crypto.hash("sha256", parts[0]!));
  const whole = crypto.createHash("sha256");
  for (const part of parts) whole.update(part);
  return whole.digest();
}

/** The fingerprint of an encoded value: itself, if it is shorter than a digest. */
export function printOf(encoded: Uint8Array): Uint8Array {
  return encoded.length < 32 ? encoded : digest(encoded);
}

export function hasAt(bytes: Uint8Array, at: number, part: Uint8Array): boolean {
  for (let i = 0; i < part.length; i++) if (part[i] !== bytes[at + i]) return false;
  return true;
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a === b || a.length === b.length && hasAt(a, 0, b);
}

export function hex(bytes: Uint8Array): string {
  return globalThis.Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("hex");
}

/** A name as the key of a `Map`. An id is in quotes, so it never equals the digits of a digest. */
export function mapKeyOf(name: Name): number | string {
  return typeof name === "object" ? hex(name) : name;
}

export function textOf({ name, print }: Key): string {
  return `${typeof name === "object" ? `x${hex(name)}` : name} ${hex(print)} `;
}
