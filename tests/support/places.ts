/** The three places where a stage can run, as stage options. */
export const places = {
  "on the calling thread": {},
  "in threads": { workers: 2, isolation: "thread" },
  "in subprocesses": { workers: 2, isolation: "process" },
};

/** A source without end that counts what is pulled from it and notes when it is closed. */
export function endless() {
  const source = {
    pulled: 0,
    closed: false,
    *[Symbol.iterator]() {
      try {
        for (;;) yield source.pulled++;
      } finally {
        source.closed = true;
      }
    },
  };
  return source;
}

/** Results in short: the value, or the error's message behind a "!". */
export const brief = (results) => results.map((r) => r.ok ? r.value : `!${r.error.message}`);

export async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

/** Loops that each await `add` again and again. It resolves when the run has refused them all. */
export const producers = (count, add) =>
  Promise.allSettled(Array.from({ length: count }, async () => {
    for (;;) await add();
  }));
