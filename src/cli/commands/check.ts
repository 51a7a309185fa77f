/** `millrace check FILE` */
import { checkBatch } from "../../api/batch.ts";
import { type Arguments, firstOperand } from "../arguments.ts";
import { loadPipeline } from "../load.ts";
import { print } from "../output.ts";
import { EXIT } from "../problems.ts";

export async function check({ operands, flags }: Arguments<"check">): Promise<number> {
  const file = firstOperand("check FILE", operands, 1);
  await checkBatch(await loadPipeline(file, flags));
  await print(
    `${file}: ok. The graph is valid, and every worker function can be sent to a worker.`,
  );
  return EXIT.ok;
}
