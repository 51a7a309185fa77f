import { task } from "millrace";

const step = Number("10");

export const add = task(import.meta.url, (value) => value + step);
export const scale = task(import.meta.url, (value) => value * step);
