export default ({ mode }) => ({
  resolve: { tsconfigPaths: true },
  test: { include: ["paths.check.ts"], execArgv: mode === "tsx" ? ["--import", "tsx"] : [] },
});
