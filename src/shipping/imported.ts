/** Gets what an import unit stands for. */
import { importFrom, requireIn } from "../runtime/import_from.ts";
import type { ImportUnit } from "./shipment.ts";

type Exports = Record<string, unknown>;

/** Loads the module, and gives a function that reads the unit's value as it is at that moment. */
export async function open(base: string, unit: ImportUnit): Promise<() => unknown> {
  const { by, specifier, attributes } = unit;
  if (by === "require") return reader(requireIn(base)(specifier), unit);
  const module = await importFrom(base, specifier, attributes && { with: attributes }) as Exports;
  const commonJs = unit.interop && Object(module.default) === module.default &&
    ("module.exports" in module || "__esModule" in module);
  return commonJs ? reader(module.default, unit) : reader(module, { ...unit, interop: undefined });
}

export function reader(
  exports: unknown,
  { interop, path, thunk }: ImportUnit,
): () => unknown {
  const asIs = !interop || interop === "babel" && (exports as Exports | null)?.__esModule;
  const module = asIs
    ? exports
    : { __proto__: Object(exports), ...Object(exports), default: exports };
  const read = () => path.reduce((at, key) => (at as Exports | undefined)?.[key], module);
  return thunk ? () => read : read;
}
