/**
 * Deno gives the modules of a clone or of a URL the import map of the user's project, which does not
 * name millrace's dependencies. There they come from npm. The npm build takes each `fromNpm` out.
 */

/** The ranges of package.json. */
export const RANGES: Readonly<Record<string, string>> = {
  "@sveltejs/acorn-typescript": "^1.0.13",
  "acorn": "^8.19.2",
  "comlink": "^4.4.2",
  "csv-parse": "^7.0.3",
  "csv-stringify": "^6.9.0",
  "msgpackr": "^2.1.4",
};

let used = false;

/** Whether a dependency has come from npm because the program's configuration does not name it. */
export const usesNpmFallback = (): boolean => used;

/** For `import("name/path").catch(fromNpm("name", "/path"))`, which keeps the type of the import. */
export function fromNpm(name: string, path = ""): (error: unknown) => Promise<never> {
  return (error) => {
    if (!("Deno" in globalThis)) throw error;
    used = true;
    return import(`npm:${name}@${RANGES[name]}${path}`) as Promise<never>;
  };
}
