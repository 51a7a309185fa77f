/**
 * Loads a module that waits, at its top level, for a dependency (see npm.ts). Deno can resolve an
 * `import()` of such a module while an earlier one is still waiting, so these run one after another.
 */

let last: Promise<unknown> = Promise.resolve();

export function importInTurn<Module>(load: () => Promise<Module>): Promise<Module> {
  const loaded = last.then(load);
  last = loaded.catch(() => {});
  return loaded;
}
