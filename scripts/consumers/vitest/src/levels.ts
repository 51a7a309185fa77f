// Node cannot run an enum by stripping types.
enum Level {
  Low,
  High,
}

const limit = Number("5");

export const levelOf = (n: number): string => Level[n > limit ? Level.High : Level.Low];
