import { task } from "millrace";
import { step } from "./step";

export const settings = { factor: 1 };

export function add(n: number): number {
  return n + step;
}

export const double = task(import.meta.url, (n: number) => n * 2 + step);
export const triple = task(import.meta.url, (n: number) => n * 3 + step);
