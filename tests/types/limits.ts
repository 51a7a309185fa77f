import { batch, rateLimit } from "../../mod.ts";

const byLength = rateLimit({ count: 9, per: 1, weight: (text: string) => text.length });

batch<string>().stage((text) => text, {
  concurrency: { max: 8 },
  timeout: (text) => text.length,
  rateLimit: [byLength, { count: 1, per: 1, key: (text) => text.at(0) }],
  retry: { delay: (_, attempt) => attempt, when: () => Promise.resolve(true) },
});
batch<number>().stage((n) => n, {
  concurrency: "auto",
  rateLimit: rateLimit({ count: 1, per: 1 }),
});
// @ts-expect-error The limit weighs strings.
batch<number>().stage((n) => n, { rateLimit: byLength });
