// What the viewer's device allows.

interface Hints {
  connection?: { saveData?: boolean; metered?: boolean; type?: string };
  /** In GiB. */
  deviceMemory?: number;
}

export function mayUpload({ connection } = navigator as Hints): boolean {
  return !(connection?.saveData || connection?.metered || connection?.type === "cellular");
}

/** 16 MiB for each GiB that the device has, within the operator's limit. */
export function memoryBudgetBytes(limitBytes: number, { deviceMemory } = navigator as Hints): number {
  return Math.min(limitBytes, (deviceMemory ?? Infinity) * (16 << 20));
}
