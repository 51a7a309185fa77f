/** What Deno allows this program, and so its workers. Elsewhere everything is allowed. */
import { deno } from "./which.ts";

interface Descriptor {
  name: string;
  path?: string;
  host?: string;
}

/** Never prompts. A grant with a `--deny-*` hole in it does not count. */
export function isGranted(descriptor: Descriptor): boolean {
  const status = deno?.permissions.querySync(descriptor);
  return !status || status.state === "granted" && !status.partial;
}

/**
 * Flags that give a subprocess no more than this program has. Deno cannot list a grant that is
 * limited to some paths or hosts, so of those only the ones among `paths` and `hosts` are passed on.
 */
export function permissionFlags(paths: string[], hosts: string[]): string[] {
  const names = ["read", "write", "net", "env", "sys", "run", "ffi", "import"];
  if (names.every((name) => isGranted({ name }))) return ["--allow-all"];
  const flags = names.flatMap((name) => {
    if (isGranted({ name })) return `--allow-${name}`;
    const granted = name === "read" || name === "write"
      ? paths.filter((path) => isGranted({ name, path }))
      : name === "net" || name === "import"
      ? hosts.filter((host) => isGranted({ name, host }))
      : [];
    const list = granted.map((scope) => scope.replaceAll(",", ",,")).join();
    return list ? `--allow-${name}=${list}` : [];
  });
  // Deno's node:child_process adds --allow-all to a command that has no permission flag.
  return flags.length > 0 ? flags : ["--deny-ffi"];
}

/** The flag that Deno's refusal asks for, if `error` is one. */
export function missingFlag(error: unknown): string | undefined {
  if (!deno) return undefined;
  return /(--allow-[a-z]+) flag/.exec(String((error as Error | undefined)?.message ?? error))?.[1];
}
