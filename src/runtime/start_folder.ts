/** The folder that relative flags such as `--import ./hooks.js` refer to, whatever `chdir` does later. */

interface DenoFolders {
  cwd(): string;
  permissions: { querySync(descriptor: object): { state: string } };
}

function workingFolder(): string | undefined {
  const deno = (globalThis as { Deno?: DenoFolders }).Deno;
  try {
    if (!deno) return globalThis.process.cwd();
    if (deno.permissions.querySync({ name: "read" }).state === "granted") return deno.cwd();
  } catch {
    // The folder is gone, or this is a browser.
  }
}

/** The working folder when the library was loaded, which is why `mod.ts` imports this file. */
export const startFolder: string | undefined = workingFolder();
