/** The processor time of the whole process. */
import { host } from "./host.ts";

/** Milliseconds, over all threads. */
export function processTime(): number {
  const { user, system } = host().cpuUsage();
  return (user + system) / 1000;
}
