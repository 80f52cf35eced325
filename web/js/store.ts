// The whole, verified segments that this viewer holds, within a byte budget. The least recently used goes first.

export interface Held {
  segment: string;
  /** Never handed out: a player gets a copy. */
  bytes: Uint8Array<ArrayBuffer>;
  url: string;
  /** Equal bytes can belong to several swarms. */
  swarms: Set<string>;
}

export class Store {
  private readonly held = new Map<string, Held>();
  private totalBytes = 0;

  constructor(
    private readonly budgetBytes: () => number,
    private readonly onEvict: (held: Held) => void,
  ) {}

  /** One segment may not push out everything else. */
  get maxSegmentBytes(): number {
    return this.budgetBytes() / 2;
  }

  /** Oldest first. */
  all(): Held[] {
    return [...this.held.values()];
  }

  holdsUrl(url: string): boolean {
    return this.all().some((held) => held.url === url);
  }

  /** Counts as a use. */
  get(segment: string): Held | undefined {
    const held = this.held.get(segment);
    if (held) {
      this.held.delete(segment);
      this.held.set(segment, held);
    }
    return held;
  }

  add(swarm: string, segment: string, url: string, bytes: Uint8Array<ArrayBuffer>): void {
    const held = this.get(segment) ?? { segment, bytes, url, swarms: new Set<string>() };
    if (!this.held.has(segment)) this.totalBytes += bytes.length;
    held.url = url;
    held.swarms.add(swarm);
    this.held.set(segment, held);

    for (const oldest of this.held.values()) {
      if (this.totalBytes <= this.budgetBytes()) break;
      this.held.delete(oldest.segment);
      this.totalBytes -= oldest.bytes.length;
      this.onEvict(oldest);
    }
  }

  clear(): void {
    this.held.clear();
    this.totalBytes = 0;
  }
}
