// The record of one peer's behaviour, and when it is bad enough for a complaint. It is given the time, and does no I/O.
import { BLOCK_BYTES } from "./copy";
import { Recent } from "./recent";
import type { Complaint } from "./wire";

/** A holder may fail three times in a row. A relay may fail six, since its own source may be at fault. */
const MAX_STRIKES = 6;
/** Frames that carry next to nothing. Those that a block causes are not counted. */
const FRAMES_PER_SECOND = 100;
const FRAME_BURST = 1000;
const FRAMES_PER_BLOCK = 3;
/** Nobody needs one segment more often than this. */
const MAX_TIMES_SERVED = 4;
const MAX_SEGMENTS = 512;

export class Conduct {
  private strikes = 0;
  private frames = FRAME_BURST;
  private framesAtMs = 0;
  /** Bytes that may still arrive for transfers that were cancelled. */
  private strayBytes = 4 * BLOCK_BYTES;
  private readonly blocksServed = new Recent<string, number>(MAX_SEGMENTS);

  constructor(readonly complain: (complaint: Complaint) => void) {}

  failed(complaint: "lied" | "dripped", held: boolean): void {
    this.strikes += held ? 2 : 1;
    if (this.strikes >= MAX_STRIKES) this.complain(complaint);
  }

  delivered(): void {
    this.strikes = 0;
    this.frames += FRAMES_PER_BLOCK;
  }

  cancelled(): void {
    this.strayBytes += BLOCK_BYTES;
  }

  sentStray(bytes: number): void {
    this.strayBytes -= bytes;
    if (this.strayBytes < 0) this.complain("flooded");
  }

  sentSmallFrame(nowMs: number): void {
    this.frames = Math.min(FRAME_BURST, this.frames + ((nowMs - this.framesAtMs) * FRAMES_PER_SECOND) / 1000) - 1;
    this.framesAtMs = nowMs;
    if (this.frames < 0) this.complain("flooded");
  }

  wasServed(segment: string, blocks: number): void {
    const served = (this.blocksServed.get(segment) ?? 0) + 1;
    this.blocksServed.set(segment, served);
    this.frames += FRAMES_PER_BLOCK;
    if (served > MAX_TIMES_SERVED * blocks) this.complain("flooded");
  }
}
