/**
 * A shortcut for calls that go to a thread one at a time. After sending one, or its report, a side spins
 * briefly on shared memory for the answer, which then needs no postMessage and wakes no thread.
 *
 * A message goes that way only while the other side is listening and has had every posted one, so the
 * order holds. Whatever does not fit, or comes too late, is posted.
 */
import { FlatWriter } from "../codec/flat.ts";
import { FlatReader } from "../codec/flat_reader.ts";
import { cores, defer, realTime } from "../runtime/host.ts";
import { postsSingleCallsFast } from "../runtime/messages.ts";
import { hasSharedArrayBuffer } from "../runtime/shared_memory.ts";
import { isAboutOneCall, Kind, type Message } from "./messages.ts";

/** A side listens this long: a little more than a round trip by postMessage (bench: warm). */
const SPIN_MS = 0.2;
/** Timers and I/O get a turn after this long without one. */
const TURN_MS = 2;
/** After listening in vain it skips twice as many chances as last time, up to this. Slow calls then cost 1 µs. */
const MAX_SKIPPED = 256;
/** The memory is set up after this many single calls in a row, which no run with a supply of items makes. */
const SINGLES_TO_START = 16;

// The 32-bit fields of one direction, then its words, then its text.
const STATE = 0;
const POSTS_RECEIVED = 1;
const WORD_COUNT = 2;
const TEXT_LENGTH = 3;
const SHAPES_LENGTH = 4;
const FIELDS = 16;
const MAX_WORDS = 256;
const MAX_LETTERS = 2048;
const BYTES = 4 * (FIELDS + MAX_WORDS) + 2 * MAX_LETTERS;

const IDLE = 0;
const LISTENING = 1;
const FULL = 2;

/** Room for one message in one direction. */
class Box {
  readonly fields: Int32Array;
  private readonly words: Int32Array;
  private readonly letters: Uint16Array;

  constructor(memory: SharedArrayBuffer, start: number) {
    this.fields = new Int32Array(memory, start, FIELDS);
    this.words = new Int32Array(memory, start + 4 * FIELDS, MAX_WORDS);
    this.letters = new Uint16Array(memory, start + 4 * (FIELDS + MAX_WORDS), MAX_LETTERS);
  }

  /** Tells whether the message fits. */
  write(message: Message): boolean {
    const { fields, letters } = this;
    const writer = new FlatWriter();
    const isFlat = writer.add(message);
    const count = writer.copyTo(this.words);
    const shapes = writer.shapes.length > 0 ? JSON.stringify(writer.shapes) : "";
    const text = writer.strings.join("") + shapes;
    if (!isFlat || count > MAX_WORDS || text.length > MAX_LETTERS) return false;
    for (let i = 0; i < text.length; i++) letters[i] = text.charCodeAt(i);
    fields[WORD_COUNT] = count;
    fields[TEXT_LENGTH] = text.length;
    fields[SHAPES_LENGTH] = shapes.length;
    return true;
  }

  read(): Message {
    const { fields } = this;
    const length = fields[TEXT_LENGTH]!;
    const text: string = length === 0
      ? ""
      : Reflect.apply(String.fromCharCode, null, this.letters.subarray(0, length));
    const shapes = fields[SHAPES_LENGTH] ? JSON.parse(text.slice(-fields[SHAPES_LENGTH])) : [];
    return new FlatReader(this.words, text, shapes, []).value() as Message;
  }
}

type Post = (message: Message, transfer: ArrayBuffer[] | undefined) => void;

/** One side's end of the way to the other. */
export class Mailbox<Incoming> {
  private readonly post: Post;
  private readonly deliver: (message: Incoming) => void;
  private readonly mayStart: boolean;
  private boxes: { incoming: Box; outgoing: Box } | undefined;
  private posted = 0;
  private received = 0;
  private singles = 0;
  private skipped = 0;
  private toSkip = 0;
  private polling = false;
  private turnAt = 0;

  constructor(post: Post, deliver: (message: Incoming) => void, mayStart = !postsSingleCallsFast) {
    this.mayStart = mayStart && hasSharedArrayBuffer;
    this.post = post;
    this.deliver = deliver;
  }

  readonly send = (message: Message, transfer?: ArrayBuffer[]): void => {
    const single = isAboutOneCall(message);
    if (this.boxes === undefined) this.startIfDue(message, single);
    else if (single) this.listen();
    if (single && !transfer?.length && this.trySharing(message)) return;
    this.post(message, transfer);
    this.posted = this.posted + 1 | 0;
  };

  /** For every message that was posted. */
  readonly receive = (message: Message): void => {
    this.drain();
    this.received = this.received + 1 | 0;
    if (message[0] === Kind.mailbox) this.use(message[1] as SharedArrayBuffer, BYTES, 0);
    if (this.boxes) Atomics.store(this.boxes.incoming.fields, POSTS_RECEIVED, this.received);
    if (message[0] !== Kind.mailbox) this.deliver(message as Incoming);
  };

  /** Stops listening, and delivers what has come. Tells whether anything had. */
  drain(): boolean {
    const box = this.boxes?.incoming;
    if (box === undefined || Atomics.compareExchange(box.fields, STATE, LISTENING, IDLE) !== FULL) {
      return false;
    }
    const message = box.read();
    Atomics.store(box.fields, STATE, IDLE);
    this.skipped = 0;
    this.deliver(message as Incoming);
    return true;
  }

  private startIfDue(message: Message, single: boolean): void {
    if (message[0] !== Kind.calls || !this.mayStart) return;
    this.singles = single ? this.singles + 1 : 0;
    // On one core the other side cannot run while this one spins.
    if (this.singles !== SINGLES_TO_START || cores() < 2) return;
    const memory = new SharedArrayBuffer(2 * BYTES);
    this.send([Kind.mailbox, memory]);
    this.use(memory, 0, BYTES);
  }

  private use(memory: SharedArrayBuffer, incoming: number, outgoing: number): void {
    this.boxes = { incoming: new Box(memory, incoming), outgoing: new Box(memory, outgoing) };
    Atomics.store(this.boxes.incoming.fields, POSTS_RECEIVED, this.received);
  }

  private trySharing(message: Message): boolean {
    const box = this.boxes?.outgoing;
    return box !== undefined && Atomics.load(box.fields, STATE) === LISTENING &&
      Atomics.load(box.fields, POSTS_RECEIVED) === this.posted && box.write(message) &&
      Atomics.compareExchange(box.fields, STATE, LISTENING, FULL) === LISTENING;
  }

  private listen(): void {
    if (this.toSkip > 0) return void this.toSkip--;
    Atomics.compareExchange(this.boxes!.incoming.fields, STATE, IDLE, LISTENING);
    if (this.polling) return;
    this.polling = true;
    if (realTime() - this.turnAt < TURN_MS) Promise.resolve().then(this.poll);
    else defer(this.pollAfterTurn);
  }

  private readonly pollAfterTurn = (): void => {
    this.turnAt = realTime();
    this.poll();
  };

  private readonly poll = (): void => {
    const { fields } = this.boxes!.incoming;
    const end = realTime() + SPIN_MS;
    this.polling = false;
    for (let spins = 1; Atomics.load(fields, STATE) === LISTENING; spins++) {
      if (spins % 64 === 0 && realTime() > end) break;
    }
    if (this.drain()) return;
    this.toSkip = this.skipped;
    this.skipped = Math.min(2 * this.skipped + 1, MAX_SKIPPED);
  };
}
