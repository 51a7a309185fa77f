/** Takes out of a function's source what coverage tools and Vitest have put in, for this thread only. */

const ADDED: [RegExp, string][] = [
  // Istanbul's counters.
  [/\bcov_\w+\(\)\.[sfb]\[\d+\](\[\d+\])?\+\+/g, "0"],
  [/\b__vite_ssr_import_meta__\b/g, "import.meta"],
  // The second is millrace's own, in a function that a worker ships on.
  [/(\b__vite_ssr_dynamic_import__|\$mport)(?=\()/g, "import"],
  // Bun adds a hash to the name of its helper.
  [/\b__rawTemplate_[a-z\d]{8}\b/g, "__rawTemplate"],
  // In a file that mocks modules, Vitest puts this around each import().
  [
    /(globalThis\["__vitest_mocker__"\]|__vitest_mocker__)\.wrapDynamicImport\(/g,
    "new Promise(r=>r()).then(",
  ],
];

export function withoutInstrumentation(source: string): string {
  return ADDED.reduce((text, [pattern, plain]) => text.replace(pattern, plain), source);
}

/** A name under which Vite, esbuild, Babel, tsc or webpack keeps the exports of an imported module. */
export function isModuleAlias(name: string): boolean {
  return /^(__vi(te_ssr)?_import_\d+__|import_\w+|_[a-zA-Z]\w*|\w+_\d+)$|__WEBPACK_/.test(name);
}

/** A name that no user would write. */
export function isGenerated(name: string): boolean {
  return /^__vi(te_ssr)?_|__webpack_|_namespaceObject$/i.test(name);
}
