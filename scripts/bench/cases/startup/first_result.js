import { batch } from "millrace-built";

const [value] = await batch().stage((n) => n + 1).values([1]);
if (value !== 2) throw new Error(`Wrong output: ${value}`);
