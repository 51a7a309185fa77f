/**
 * A paused generator keeps its slot until earlier results have been delivered. An earlier item that
 * has not started, such as a retry or one that waited for its key, would then never get a slot. So a
 * paused generator lends its slot to any call that comes before it.
 *
 * Gives the number of slots that these paused generators lend to a call with this sequence number.
 */
export function lentSlots(paused: Iterable<{ sequence: number }>, sequence: number): number {
  let lent = 0;
  for (const generator of paused) if (generator.sequence > sequence) lent++;
  return lent;
}
