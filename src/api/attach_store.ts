/** Opens a run's store, and joins the two. Only a run that has one loads this. */
import type { Engine } from "../engine/engine.ts";
import { JournalLink } from "../engine/journal_link.ts";
import { loadDriver } from "../store/database.ts";
import { pathOf } from "../store/files.ts";
import { openJournal } from "../store/journal.ts";
import { awaitLease } from "../store/lock.ts";

export async function attachStore(engine: Engine, store: string | URL): Promise<void> {
  const driver = await loadDriver();
  await awaitLease(pathOf(store), () => !engine.over);
  if (engine.over) return;
  const { name, plan, options, live, deadLetters, admission } = engine;
  const journal = openJournal(driver, store, {
    name,
    plan,
    options,
    live,
    deadLetters,
    isBusy: () => admission.pending > 0 || !engine.started,
    takeUp: ({ value, ...arrival }) =>
      admission.enqueue(value, admission.track(value, { ...arrival, origin: "store" })),
    wake: () => engine.loop.wake(),
    fail: (error) => engine.fail(error),
  });
  engine.recordWith(new JournalLink(journal, engine, engine.nodes));
}
