/** The `handleSignals` option. */
import type { Engine } from "../engine/engine.ts";
import { RunError, show } from "../errors.ts";
import { overridesOf } from "../plan/overrides.ts";
import { host, onSignals } from "../runtime/host.ts";
import { type LiveRun, STOP_TIMEOUT } from "./run.ts";

/** What a shell reports for a program that the signal has ended. */
const EXIT_STATUS: Record<string, number> = { SIGINT: 130, SIGQUIT: 131, SIGTERM: 143 };

const items = (count: number): string => `${count} item${count === 1 ? "" : "s"}`;

export function handleSignals(engine: Engine, run: LiveRun, drain: boolean): void {
  const { admission, sink } = engine;
  const name = `run ${show(engine.name)}`;
  // The command line, which alone sets this, takes over the other signals and leaves SIGQUIT alone.
  const quits = !overridesOf(engine.options).unranked;
  let stopping = false;

  function stop(signal: string): void {
    if (stopping) return void run.abort(new RunError(`The run was aborted by a second ${signal}`));
    stopping = true;
    const { total, received, sources } = admission;
    const unread = total === null ? sources.size > 0 : total > received;
    // A live run that is still waiting for input is a service, and a signal is its ordinary end.
    const finite = admission.closed || total !== null;
    const left = items(received - sink.completed);
    const plan = drain
      ? `finishes the ${left} that it has taken`
      : `has ${left} left, and finishes only those that have begun`;
    // A rate limit can make the rest take far longer than that.
    const limit = `for at most ${STOP_TIMEOUT / 1000} s`;
    console.error(`${signal}: the ${name} ${plan}, ${limit}. Send the signal again to abort.`);
    // Whoever waits for the run hears of a failure.
    run.stop({ drain }).catch(() => {});
    engine.onOver((failure) => {
      const { refused } = admission;
      if (!finite || failure || !unread && engine.unbegun + refused === 0) return;
      const finished = admission.received - engine.unbegun - refused;
      const share = total === null ? items(finished) : `${finished} of ${items(total + refused)}`;
      console.error(`The ${name} was cut short by ${signal}: it finished ${share}.`);
      host().exitCode ||= EXIT_STATUS[signal];
    });
  }

  const remove = onSignals(
    stop,
    async () => (await import("../observe/summary.ts")).printStatus(run.stats()),
    quits,
  );
  engine.done.then(remove, remove);
}
