// The tests of fake time for Jest and Vitest. `timers` is the runner's `jest` or `vi`.
module.exports = ({ batch, timers, describe, test, expect, beforeEach, afterEach }) => {
  describe("fake time", () => {
    beforeEach(() => void timers.useFakeTimers());
    afterEach(() => void timers.useRealTimers());

    test("a timeout and a retry's delay follow it", async () => {
      let calls = 0;
      const values = batch().stage(() => ++calls === 1 ? new Promise(() => {}) : calls, {
        timeout: 60_000,
        retry: { attempts: 2, delay: 30_000, jitter: false },
      }).values([0]);
      await timers.advanceTimersByTimeAsync(89_000);
      expect(calls).toBe(1);
      await timers.advanceTimersByTimeAsync(2_000);
      expect(await values).toEqual([2]);
    });

    test("one advance finishes a limited job that takes many time slices", async () => {
      const rateLimit = { count: 4000, per: 60_000 };
      const values = batch().stage((n) => Promise.resolve(n), { concurrency: 16, rateLimit })
        .values(Array.from({ length: 20_000 }, (_, n) => n));
      await timers.advanceTimersByTimeAsync(3_600_000);
      expect(await values).toHaveLength(20_000);
      expect(timers.getTimerCount()).toBe(0);
    });
  });
};
