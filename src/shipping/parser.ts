/** The one user of Acorn. */
import type { AnyNode } from "acorn";
import { fromNpm } from "../runtime/npm.ts";

const { Parser } = await import("acorn").catch(fromNpm("acorn"));

export type Plugin = (base: typeof Parser) => typeof Parser;

/** Parses strict-mode source, which may be a part of a class or the body of a CommonJS module. */
export function parse(source: string, plugin?: Plugin): AnyNode {
  return (plugin ? Parser.extend(plugin) : Parser).parse(source, {
    ecmaVersion: "latest",
    sourceType: "module",
    ranges: true,
    // The TypeScript plugin needs these.
    locations: plugin !== undefined,
    allowReturnOutsideFunction: true,
    allowSuperOutsideMethod: true,
    checkPrivateFields: false,
  });
}
