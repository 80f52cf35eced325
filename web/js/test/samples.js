// Seeded random inputs, and segments described as the edge would describe them.
import { createHash } from "node:crypto";

const BLOCK_BYTES = 64 << 10;

/** Runs a property on numbered seeds, and names the seed that breaks it. */
export async function forSeeds(count, property) {
  for (let seed = 1; seed <= count; seed++) {
    try {
      await property(randomFrom(seed));
    } catch (cause) {
      throw new Error(`fails with seed ${seed}`, { cause });
    }
  }
}

export function randomFrom(seed) {
  let draws = 0;
  const bytes = (length) =>
    new Uint8Array(createHash("shake128", { outputLength: length }).update(`${seed}/${draws++}`).digest());
  const below = (bound) => Buffer.from(bytes(6)).readUIntBE(0, 6) % bound;
  const pick = (choices) => choices[below(choices.length)];
  const text = (maxLength) => Array.from({ length: below(maxLength + 1) }, () => pick('aZ9_-"\\\n é語')).join("");
  return { bytes, below, pick, text };
}

export function described(bytes, rest) {
  const digests = [];
  for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
    const block = bytes.subarray(at, at + BLOCK_BYTES);
    digests.push(createHash("sha256").update(block).digest());
  }
  const description = { size: bytes.length, digests: Buffer.concat(digests).toString("base64") };
  return { type: "found", swarm: "swarm", segment: "segment", holders: [], ...description, ...rest };
}
