export const step: number = Number("10");
