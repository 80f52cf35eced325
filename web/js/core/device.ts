// What the viewer's device allows.

interface Hints {
  connection?: Partial<EventTarget> & { saveData?: boolean; metered?: boolean; type?: string };
  /** In GiB. */
  deviceMemory?: number;
  userAgent?: string;
  userAgentData?: { mobile?: boolean };
  maxTouchPoints?: number;
}

/** Bluetooth is a phone's link, shared. */
const METERED_TYPES = /^(cellular|wimax|bluetooth)$/;
const UNMETERED_TYPES = /^(wifi|ethernet)$/;

/** Where the browser cannot tell whether the link is metered, a computer uploads and a phone or tablet does not. */
export function mayUpload(hints = navigator as Hints): boolean {
  const { saveData, metered, type = "" } = hints.connection ?? {};
  if (saveData || metered || METERED_TYPES.test(type)) return false;
  return metered === false || UNMETERED_TYPES.test(type) || !isPhoneOrTablet(hints);
}

export function isPhoneOrTablet(hints = navigator as Hints): boolean {
  const { userAgent = "", userAgentData, maxTouchPoints = 0 } = hints;
  if (userAgentData?.mobile || /Mobi|Tablet|Android|iPhone|iPad/.test(userAgent)) return true;
  // Asked for a desktop site, as tablets are by default, iPadOS poses as a Mac and Android as Linux.
  if (/Macintosh/.test(userAgent)) return maxTouchPoints > 0;
  return /Linux/.test(userAgent) && maxTouchPoints > 0 && matchMedia("(pointer: coarse)").matches;
}

export function onLinkChange(listener: () => void, { connection } = navigator as Hints): void {
  connection?.addEventListener?.("change", listener);
}

/** 16 MiB for each GiB that the device has, within the operator's limit. */
export function memoryBudgetBytes(limitBytes: number, { deviceMemory } = navigator as Hints): number {
  return Math.min(limitBytes, (deviceMemory ?? Infinity) * (16 << 20));
}
