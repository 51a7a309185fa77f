export default {
  test: { include: ["pipelines.test.ts"], setupFiles: ["early_fakes.setup.js"] },
};
