// Bun does not build a package that it installs from git. It takes this for the missing .js file.
export * from "../../../src/cli/main.ts";
