/** The names by which a task is known on machines whose paths differ. */
import { ConfigError, show } from "../../errors.ts";
import type { StageFunction, StageSpec } from "../../plan/plan.ts";
import { isUrl } from "../../util/realm.ts";
import { taskOf } from "../../shipping/marks.ts";

/** Every module calls its default export "default", so that one goes by its file's name. */
function stem(url: string | URL): string {
  return decodeURIComponent(new URL(url).pathname.split("/").pop()!).replace(/\.[^.]*$/, "");
}

/** The tasks among a module's exports, or in any other object. */
export function servedTasks(tasks: object): Map<string, StageFunction | URL> {
  const served = new Map<string, StageFunction | URL>();
  for (const [key, fn] of Object.entries(tasks)) {
    if (typeof fn !== "function" && !isUrl(fn)) continue;
    const url = isUrl(fn) ? fn : taskOf(fn)?.url;
    const name = key !== "default" ? key : url ? stem(url) : (fn as StageFunction).name || key;
    if (name === key || !Object.hasOwn(tasks, name)) served.set(name, fn as StageFunction | URL);
  }
  return served;
}

/** The names that a server started with the task's own module would know it by. */
export async function namesOf(spec: StageSpec): Promise<string[]> {
  const { fn } = spec;
  if (isUrl(fn)) return [stem(fn)];
  const url = taskOf(fn)?.url;
  const exported = url === undefined ? [] : [...servedTasks(await exportsOf(url))];
  const names = exported.filter(([, task]) => task === fn).map(([name]) => name);
  if (names.length > 0) return names;
  if (fn.name) return [fn.name];
  throw unnamed(spec);
}

/** The import of a module that is itself awaiting this run would never settle. */
async function exportsOf(url: string): Promise<object> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise((resolve) => timer = setTimeout(resolve, 2000, {}));
  const found = await Promise.race([import(url).catch(() => ({})), late]);
  clearTimeout(timer);
  return found;
}

export function unnamed(spec: StageSpec): ConfigError {
  return new ConfigError(
    `Cannot run stage ${show(spec.name)} through BullMQ: servers find a task by name, and its ` +
      "function has none. Export it with task(import.meta.url, fn) from a module that does not " +
      'also run the batch, or name it with bullmq({ task: "name" }).',
  );
}
