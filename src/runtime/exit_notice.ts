/** A thread of older Deno ends without an `exit` event, so it is made to announce its end itself. */
import { OWN_MESSAGE } from "./handle.ts";

/** The module that such a thread runs before its entry. There, every way out leads to `Deno.exit`. */
export const ANNOUNCE_EXIT: string = `
import process from "node:process";
import { parentPort } from "node:worker_threads";
const { exit } = Deno;
const { exit: exitProcess } = process;
let asked;
// In a thread, process.exit() passes on 0 whatever it is given.
process.exit = (code) => exitProcess(asked = code);
Deno.exit = (given) => {
  const code = Number(asked ?? given ?? 0);
  if (!process._exiting) {
    process._exiting = true;
    process.emit("exit", code);
  }
  parentPort.postMessage({ exited: ${OWN_MESSAGE}, code });
  exit(code);
};`;

/** The exit code, if the message is such an announcement. */
export function announcedExit(message: unknown): number | undefined {
  const { exited, code } = (message ?? {}) as {
    exited?: number;
    code?: number;
  };
  return exited === OWN_MESSAGE ? code : undefined;
}
