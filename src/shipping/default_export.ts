/** A module's default export, also where `export default` has been compiled to `exports.default`. */
export function defaultOf(module: { default?: unknown }): unknown {
  const compiled = (module.default as { default?: unknown } | null | undefined)?.default;
  return typeof module.default !== "function" && typeof compiled === "function"
    ? compiled
    : module.default;
}
