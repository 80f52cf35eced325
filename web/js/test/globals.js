// What browsers have and Node lacks. Hashing takes no turn of the event loop, so a test's clock cannot overtake it.
import { createHash, randomFillSync } from "node:crypto";

export const crypto = {
  subtle: { digest: async (_, bytes) => createHash("sha256").update(bytes).digest() },
  getRandomValues: (numbers) => randomFillSync(numbers),
};
export const navigator = {};
export const document = { hidden: false };
export const location = { origin: "https://edge.example" };
