// What browsers have and older Node lacks.
export { webcrypto as crypto } from "node:crypto";
export const navigator = {};
