import { z } from "zod";

export const Product = z.object({ name: z.string(), price: z.coerce.number() });
