export default { test: { execArgv: ["--import", "tsx"] } };
