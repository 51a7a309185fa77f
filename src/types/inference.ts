/**
 * How the compiler follows a batch's graph. None of this exists at run time, and none of it is
 * public: the `@internal` types appear in the signatures of `Batch` but users never name them.
 */
import type { Routed } from "./stage_options.ts";

// Stage and Graph are aliases, not interfaces, so that a user's declaration file can spell them out.

/** What the compiler remembers of one stage. */
type Stage<
  Name = unknown,
  Value = unknown,
  Above = unknown,
  Sure = unknown,
  Splits = unknown,
> = {
  /** Undefined where no literal name was given. */
  name: Name;
  value: Value;
  /** The names of the stages that every path from the input to here passes, this one included. */
  above: Above;
  /** The stages for each of whose values this stage is sure to give one. */
  sure: Sure;
  /** Includes true if a reader may get only some of its values. */
  splits: Splits;
};

/** Unions rather than nested lists, so that a long chain is no deeper than a short one. */
type Graph<Last = Stage, Named = Stage, Unread = Stage> = {
  last: Last;
  named: Named;
  /** The stages that give results, besides `last`. */
  unread: Unread;
};

type Input<In> = Stage<"input", In, "input", "input", false>;

/**
 * The graph of a batch with no stages.
 * @internal
 */
export type EmptyGraph<In> = Graph<Input<In>, Input<In>, never> extends infer G ? G : never;

type Tail<Out> = Stage<undefined, Out, "input", never, false>;

/**
 * The graph, or as much of it as the annotation `Batch<In, Out>` still tells.
 * @internal
 */
export type Known<In, Out, G> = G extends Graph ? G : Graph<Tail<Out>, Input<In>, never>;

type Field<S, Key extends PropertyKey> = S extends Record<Key, infer Value> ? Value : never;
type Names<G> = Field<Field<G, "named">, "name">;
type Called<S, Name> = S extends { name: Name } ? S : never;
type Listed<T> = T extends readonly (infer Name)[] ? Name : T;

/** Leaves out `string` and patterns such as `lane${number}`. */
type Literal<Name> = Name extends string
  ? Record<never, never> extends Record<Name, true> ? never : Name
  : never;

/**
 * One name or several.
 * @internal
 */
export type Wanted = string | readonly string[];

/**
 * The names that a stage reads.
 * @internal
 */
export interface Reads<From, Needs> {
  // Both are plain strings only in a variable of a type like StageOptions, which tells nothing.
  from: string extends Listed<From> & Listed<Needs> ? never : Listed<From>;
  needs: string extends Listed<From> & Listed<Needs> ? never : Listed<Needs>;
}

/**
 * All that a stage's options say of its place in the graph.
 * @internal
 */
export interface Place<Name, From, Needs, FanOut, Keys> extends Reads<From, Needs> {
  name: Name;
  deals: "round-robin" extends FanOut ? true : false;
  picks: [Extract<Keys, "when" | "queues">] extends [never] ? false : true;
}

type Earlier<G, Given, Otherwise> = [Literal<Listed<Given>>] extends [Names<G>] ? Given : Otherwise;

/**
 * `Options` with its graph options open to inference, and their names checked.
 * @internal
 */
export type Placed<Options, G, Name, From, Needs, FanOut, Keys extends PropertyKey> =
  & Omit<Options, "name" | "from" | "needs" | "fanOut">
  & {
    /**
     * The stage's name, which appears in results and statistics. Later stages use it in `from` and
     * `needs`. It must differ from the names of earlier stages.
     */
    name?: Name extends Names<G> ? `a new name, not ${Name & string}` : Name;
    /**
     * The earlier stage or stages that this stage reads. `"input"` names the source. By default, a
     * stage reads the one before it.
     */
    from?: Earlier<G, From, Names<G> | readonly Names<G>[]>;
    /**
     * The earlier stages to join. This stage receives an object with each one's value under its
     * name.
     */
    needs?: Earlier<G, Needs, readonly Names<G>[]>;
    /**
     * How this stage's values reach the stages that read it. `"broadcast"` sends each value to all
     * of them, and `"round-robin"` sends it to one of them in turn.
     * @default {"broadcast"}
     */
    fanOut?: FanOut;
  }
  & { [Key in Keys]?: unknown };

type Asked<P> = Field<P, "from"> | Field<P, "needs">;

/** The stages that a stage placed at `P` reads. */
type Upstream<G, P> = [Asked<P>] extends [never] ? Field<G, "last">
  : Called<Field<G, "named">, Asked<P>>;

/** The names upstream of `S` from which a value is sure to reach a reader of `S`. */
type Reaching<S> = S extends { splits: false; sure: infer Sure } ? Sure : never;

type Lacking<S, All> = S extends Stage ? Exclude<All, S["above"]> : never;
type Forks<Branches> = Exclude<
  Field<Branches, "above">,
  Lacking<Branches, Field<Branches, "above">>
>;

// A filter before the fork drops the whole item; only one after it leaves a branch empty.
type Joined<Branches, Fork = Forks<Branches>> = {
  [S in Branches as Field<S, "name"> & string]:
    | Field<S, "value">
    | ([Extract<Reaching<S>, Fork>] extends [never] ? undefined : never);
};

type Taken<G, P> = [Asked<P>] extends [Literal<Asked<P>>]
  ? [Field<P, "needs">] extends [never] ? Field<Upstream<G, P>, "value">
  : Joined<Upstream<G, P>> extends infer Join ? { [Name in keyof Join]: Join[Name] }
  : never
  : unknown;

type Stated<G> = Field<Called<Field<G, "named">, "input">, "value">;

/** `First`, the first stage's own item type, in a batch that was given no input type. */
type Adopted<G, First> = G extends { last: { name: "input" } }
  ? unknown extends Stated<G> ? First : unknown
  : unknown;

/**
 * The type of the batch's input.
 * @internal
 */
export type InputOf<G, First> = Stated<G> & Adopted<G, First>;

/**
 * The type of the items of a stage placed at `P`.
 * @internal
 */
export type ItemOf<G, P, First> = Taken<G, P> & Adopted<G, First>;

/**
 * `Other`, in a form that the compiler takes for `undefined` while it looks at the function beside
 * it in a union. A plain `Other` there would keep a generic function from being instantiated.
 * `Pending` is a type parameter of the method that is never inferred and has a default.
 * @internal
 */
export type BesideFunction<Pending, Other> = Pending extends unknown
  ? unknown extends Pending ? undefined : Other
  : never;

type Yielded<T> = T extends Generator<infer Value, unknown, never> ? Value
  : T extends AsyncGenerator<infer Value, unknown, never> ? Value
  : T;

/**
 * The values of a function that returns `Returned`, still with their queues.
 * @internal
 */
export type Emitted<Returned> = Yielded<Awaited<Returned>>;

/**
 * A value without its queue.
 * @internal
 */
export type Bare<T> = T extends Routed<infer Value> ? Value : T;

/**
 * Includes true for a generator, which may emit nothing.
 * @internal
 */
export type Generates<Returned> = 0 extends 1 & Returned ? false
  : Awaited<Returned> extends infer T
    ? T extends Generator<unknown, unknown, never> | AsyncGenerator<unknown, unknown, never> ? true
    : false
  : never;

/**
 * Includes true if some of the values go to named queues.
 * @internal
 */
export type Routes<T> = 0 extends 1 & T ? false : T extends Routed<unknown> ? true : false;

/**
 * False only for the graph of a nested batch that gives a value for every input.
 * @internal
 */
export type Drops<Inner> = "input" extends Reaching<Field<Inner, "last"> | Field<Inner, "unread">>
  ? false
  : true;

/**
 * Includes true if a nested batch sends some of its results to named queues.
 * @internal
 */
export type RoutesWithin<Inner> = Field<Field<Inner, "last"> | Field<Inner, "unread">, "splits">;

type Own<P> = Literal<Field<P, "name">>;

type StillUnread<G, P> = [Asked<P>] extends [never] ? Field<G, "unread">
  : Exclude<Field<G, "unread"> | Field<G, "last">, { name: Asked<P> | "input" }>;

/**
 * The output and the graph after one more stage, placed at `P`, whose values are `Value`.
 * @internal
 */
export type Grown<In, G, P, Value, MayDrop, MayRoute> = [
  Stage<
    [Own<P>] extends [never] ? undefined : Own<P>,
    Value,
    Own<P> | Forks<Upstream<G, P>>,
    Own<P> | (true extends MayDrop | Field<P, "picks"> ? never : Reaching<Upstream<G, P>>),
    true extends MayRoute | Field<P, "deals"> ? true : false
  >,
  G extends { last: { name: "input" } } ? Input<In> : Field<G, "named">,
  StillUnread<G, P>,
] extends [infer Last, infer Named, infer Unread]
  ? [Value | Field<Unread, "value">, Graph<Last, Named | Called<Last, string>, Unread>]
  : never;
