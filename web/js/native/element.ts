// A media element as the browser has it, past all that patches.ts shows the page and all that a player has overridden.

export type Media = HTMLVideoElement;

const originals = new Map<PropertyKey, PropertyDescriptor>();

/** Replaces a member of a prototype, and keeps the original for `unpatched`. */
export function patch(prototype: object, name: string, replacement: PropertyDescriptor): void {
  const original = Object.getOwnPropertyDescriptor(prototype, name);
  // An inherited member is looked up at each call, because the page may yet wrap it.
  const inherited = { get: () => Reflect.get(Object.getPrototypeOf(prototype), name) };
  originals.set(name, original ?? inherited);
  const flags = {
    configurable: true,
    enumerable: !!original?.enumerable,
    ...(replacement.value && { writable: true }),
  };
  Object.defineProperty(prototype, name, { ...flags, ...replacement });
}

export function readUnpatched(media: object, name: PropertyKey) {
  const original = originals.get(name);
  // An <audio> lacks the members of a <video>.
  if (original && name in media) return original.get ? original.get.call(media) : original.value;
  return Reflect.get(Object.getPrototypeOf(media), name, media);
}

export function writeUnpatched(media: object, name: PropertyKey, value: unknown): boolean {
  const set = originals.get(name)?.set;
  set?.call(media, value);
  return !!set || Reflect.set(Object.getPrototypeOf(media), name, value, media);
}

export function unpatched(media: HTMLMediaElement): Media {
  return new Proxy(media as Media, {
    get(_, name) {
      const value = readUnpatched(media, name);
      return typeof value === "function" && name !== "constructor" ? value.bind(media) : value;
    },
    set: (_, name, value) => writeUnpatched(media, name, value),
  });
}

/**
 * Waits until the page has had every event that the element has queued. A new load drops the queue, and a
 * `readyState` runs ahead of its events. The wait is for messages, because a hidden tab's timers are slow.
 */
export async function eventsDelivered(media: Media): Promise<void> {
  const state = () =>
    `${[media.networkState, media.readyState, media.paused, media.seeking, media.playbackRate, media.volume, media.muted]}`;
  const { port1, port2 } = new MessageChannel();
  for (let before = ""; before !== state(); ) {
    before = state();
    await new Promise((resolve) => {
      port1.onmessage = resolve;
      port2.postMessage(null);
    });
  }
  port1.close();
}
