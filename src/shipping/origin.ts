/** What the packer asks about a value that cannot travel as it is, and what it may be told. */
import type { Analysis } from "./analyse.ts";
import type { ImportUnit, SourceUnit } from "./shipment.ts";

export interface Suspect {
  value: object;
  /** How the stage was given it: `fn`, `setup`, `teardown` or `capture.name`. Not if it is nested. */
  role?: string | undefined;
  /** A function's source, if it has any. */
  analysis?: Analysis | undefined;
  /** Its source travels as it is, unless a global that it uses is an import. */
  travels?: boolean;
}

/** The key in `capture`, if that is how the stage was given a suspect. */
export const capturedName = (role: string | undefined): string | undefined =>
  /^capture\.(.*)/.exec(role ?? "")?.[1];

/** A variable of the calling file. */
export interface Local {
  is: "local";
  /** Its name there. Deno numbers a variable that has the name of a global which the file uses. */
  name: string;
  /** The file may also import this name, so it must not be taken for a global. */
  hides: boolean;
  /** The other variables that it needs in `capture`, if it is a function. */
  needs?: string[];
  /** A bundler has brought it in from a package. */
  packaged?: boolean;
  /** The lines of a module that exports it, if a copy of it would not work. */
  module?: string[];
  /** Such modules for the variables that it needs, by name. Those are not among `needs`. */
  modules?: [string, string[]][];
}

/** What a free name of a function stands for in the calling file. */
export type Meaning =
  | Local
  | { is: "global" | "itself" }
  | { is: "imported"; unit: ImportUnit }
  | { is: "captured"; key: string }
  | { is: "helper"; name: string }
  /** An import of a module that imports the calling file. */
  | { is: "circular"; specifier: string };

export type Origin =
  | { is: "imported"; unit: ImportUnit }
  | { is: "written"; analysis: Analysis; names: Map<string, Meaning> }
  | {
    is: "unknown";
    /** Free names that may be something else than the global of that name. */
    hidden: string[];
    /** Free names that are imports of another file, which has such a function. */
    foreign?: string[];
    /** Its free names as they were written, where a compiler has changed them. */
    names?: string[] | undefined;
    /** The calling file cannot be read or parsed. */
    unreadable?: boolean;
    /** The lines of a module that exports it, if a package made it. */
    made?: string[] | undefined;
  };

/** Why one function cannot travel. */
export interface Obstacle {
  /** Such as "its function" or "its helper `scale`". */
  who: string;
  /** What it takes from the scope around it. */
  names: string[];
  /** The values that a worker might import instead, the outermost first. */
  suspects: Suspect[];
  /** Said in place of the list of names. */
  problem?: string;
  hint?: string | undefined;
}

/** A function whose source can travel, and what its free names have been taken for. */
export interface Sent extends Pick<Obstacle, "who" | "suspects"> {
  fn: object;
  /** The option or the captured name under which it was given. */
  key: string | undefined;
  unit: SourceUnit;
  analysis: Analysis;
  /** That is right unless its file has variables or imports of those names. */
  globals: string[];
  /** The captured names that it uses, other than its own. */
  captured: string[];
}
