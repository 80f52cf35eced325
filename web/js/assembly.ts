// A segment put together from sources that cannot be trusted. Only the bytes before verifiedBytes may be used.

export const BLOCK_BYTES = 64 << 10;
const DIGEST_BYTES = 32;

export class Assembly {
  readonly bytes: Uint8Array<ArrayBuffer>;
  receivedBytes = 0;
  verifiedBytes = 0;
  /** The current source sent a wrong block, or more than the segment holds. */
  corrupt = false;

  private readonly digests: string;
  private checks: Promise<void> = Promise.resolve();

  constructor(
    { size, digests }: { size: number; digests: string },
    private readonly onCheck: () => void = () => {},
  ) {
    this.bytes = new Uint8Array(size);
    this.digests = atob(digests);
  }

  get complete(): boolean {
    return this.verifiedBytes === this.bytes.length;
  }

  /** Appends the source's next bytes, and starts to check each block that they finish. */
  write(chunk: Uint8Array): void {
    const from = this.receivedBytes;
    if (this.corrupt || from + chunk.length > this.bytes.length) {
      this.corrupt = true;
      this.onCheck();
      return;
    }
    this.bytes.set(chunk, from);
    this.receivedBytes += chunk.length;
    for (let start = from - (from % BLOCK_BYTES); chunk.length && start < this.receivedBytes; start += BLOCK_BYTES) {
      const end = Math.min(start + BLOCK_BYTES, this.bytes.length);
      if (end <= this.receivedBytes) this.check(start, end);
    }
  }

  /** Ends the current source, and forgets what it left unverified. Resolves to whether all that it sent was right. */
  async settle(): Promise<boolean> {
    await this.checks;
    const honest = !this.corrupt;
    this.corrupt = false;
    this.receivedBytes = this.verifiedBytes;
    return honest;
  }

  private check(start: number, end: number): void {
    const at = (start / BLOCK_BYTES) * DIGEST_BYTES;
    const digest = crypto.subtle.digest("SHA-256", this.bytes.subarray(start, end));
    this.checks = Promise.all([digest, this.checks]).then(([actual]) => {
      const right = String.fromCharCode(...new Uint8Array(actual)) === this.digests.slice(at, at + DIGEST_BYTES);
      if (!right) this.corrupt = true;
      else if (this.verifiedBytes === start) this.verifiedBytes = end;
      this.onCheck();
    });
  }
}
