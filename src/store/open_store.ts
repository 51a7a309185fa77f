/** What the parts of a journal share for the length of one run. */
import { decode } from "../codec/codec.ts";
import type { JournalHost, StoredOutput } from "../engine/journal.ts";
import { isVisible } from "../plan/analysis.ts";
import type { Database } from "./database.ts";
import { CHUNKED, FED, type Output, RESULT } from "./format.ts";
import { Tables } from "./tables.ts";
import { Writer } from "./writer.ts";

const KINDS: Record<number, StoredOutput["kind"]> = {
  [RESULT]: "result",
  [CHUNKED]: "chunked",
  [FED]: "fed",
};

export class OpenStore {
  readonly host: JournalHost;
  readonly tables: Tables;
  readonly writer: Writer;
  /** Finished items stay in the store. */
  readonly keeps: boolean;
  /** The ids of the plan's nodes, by their number in the store. */
  private readonly nodes: number[];

  constructor(db: Database, host: JournalHost) {
    this.host = host;
    this.tables = new Tables(db);
    this.writer = new Writer(db, (error) => host.fail(error));
    this.keeps = !host.live || host.options.keep !== false;
    this.nodes = host.plan.nodes.filter((node) => node.id === 0 || isVisible(node)).map(({ id }) =>
      id
    );
  }

  stageOf(node: number): number {
    return this.nodes.indexOf(node);
  }

  nameOf(node: number): string {
    return JSON.stringify(this.host.plan.nodes[node]!.name);
  }

  /** Reads outputs and decodes them. After a fault of the store there are none. */
  read(outputs: () => Output[]): StoredOutput[] {
    return this.writer.attempt(() => outputs().map(this.decode)) ?? [];
  }

  private readonly decode = (output: Output): StoredOutput => ({
    kind: KINDS[output.kind]!,
    node: this.nodes[output.stage]!,
    value: output.decoded ? output.decoded() : decode(output.value),
  });
}
