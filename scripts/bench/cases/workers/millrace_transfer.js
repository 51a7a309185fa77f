import { task, transfer } from "millrace-built";

export const mark = task(import.meta.url, (buffer) => {
  new Uint8Array(buffer)[0]++;
  return transfer(buffer, [buffer]);
});
