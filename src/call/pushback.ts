/** What an error says of the service behind it: that it is overloaded, and when to call again. */
import { fieldOf, isResponse } from "../errors.ts";

/** The property that carries a `Pushback` out of a worker, which no `Response` or `Headers` can leave. */
const KEPT = "millracePushback";
const HEADERS = ["retry-after-ms", "retry-after"] as const;

interface Pushback {
  status?: number;
  headers: { [Name in typeof HEADERS[number]]?: string };
}

type Fields = Record<string, unknown>;

const isObject = (value: unknown): value is Fields => typeof value === "object" && value !== null;

function header(headers: unknown, name: string): string | undefined {
  if (!isObject(headers)) return undefined;
  const value = typeof headers.get === "function"
    ? headers.get(name)
    : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return value === undefined || value === null ? undefined : String(value).trim();
}

/** A thrown `Response` is the `cause` of the error that stands for it. */
function read(error: Error): Pushback {
  const found: Pushback = { headers: {} };
  try {
    const { response, cause, [KEPT]: kept } = error as Error & Fields;
    for (const part of [kept, error, response, cause].filter(isObject)) {
      const status = part.status ?? part.statusCode;
      if (typeof status === "number") found.status ??= status;
      for (const name of HEADERS) {
        const value = header(part.headers, name);
        if (value) found.headers[name] ??= value;
      }
    }
  } catch {
    // A getter that throws must not replace the error itself.
  }
  return found;
}

export function responseOf(error: Error): Response | undefined {
  return [fieldOf(error, "response"), fieldOf(error, "cause")].find(isResponse);
}

/** Nobody will read the response any more, and an unread body keeps its connection open. */
export function cancelBody(response: Response | undefined): void {
  const body = response?.body;
  if (body?.locked === false) body.cancel().catch(() => {});
}

/** Readies an error to leave a worker. */
export function keepPushback(error: Error): Error {
  cancelBody(responseOf(error));
  const value = read(error);
  if (refuses(value) || Object.keys(value.headers).length > 0) {
    Reflect.defineProperty(error, KEPT, { value, configurable: true, writable: true });
  }
  return error;
}

const refuses = ({ status }: Pushback): boolean => status === 429 || status === 503;

export function isOverload(error: Error): boolean {
  return refuses(read(error));
}

/** The milliseconds for which the service asks to be left alone, or 0. */
export function retryAfter(error: Error): number {
  const { "retry-after-ms": exact, "retry-after": text } = read(error).headers;
  if (Number(exact) >= 0) return Number(exact);
  if (text === undefined) return 0;
  // Every HTTP date is in GMT, although the asctime form does not say so.
  const date = /:\d\d \d{4}$/.test(text) ? `${text} GMT` : text;
  const wait = Number.isNaN(Number(text)) ? Date.parse(date) - Date.now() : Number(text) * 1000;
  return wait > 0 ? wait : 0;
}
