/** Puts each value on a tape, or beside it as a tree, or notes why it cannot cross. */
import type { CloneError } from "../errors.ts";
import { toTree, type TreeOptions } from "./to_tree.ts";
import { flatPayload, type Payload } from "./payload.ts";
import { FlatWriter } from "./flat.ts";

export class Recorder {
  /** The transfer list for postMessage. */
  readonly transfer: ArrayBuffer[] = [];
  /** By position, the values that could not cross. */
  refused: Map<number, CloneError> | undefined = undefined;
  private readonly options: TreeOptions;
  private readonly tape = new FlatWriter();
  private count = 0;
  private treeBytes = 0;

  constructor(options: TreeOptions) {
    this.options = options;
  }

  /** Roughly, in bytes. */
  get size(): number {
    return this.treeBytes + this.tape.size;
  }

  add(value: unknown): void {
    const { tape, options } = this;
    const position = this.count++;
    if (tape.add(value)) return;
    try {
      const { tree, size, owned } = toTree(value, options);
      tape.addTree(tree);
      this.treeBytes += size;
      if (options.thread && options.move) {
        for (const buffer of owned) this.transfer.push(buffer);
      }
    } catch (error) {
      tape.addTree(undefined);
      (this.refused ??= new Map()).set(position, error as CloneError);
    }
  }

  finish(): Payload {
    return flatPayload(this.tape, this.count, this.options.thread);
  }
}
