// Runs before the test file imports millrace.
import { vi } from "vitest";

vi.useFakeTimers();
