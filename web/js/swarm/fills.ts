// The work of filling copies: from peers, from the edge, and from both. One segment is never fetched twice at once.
import { drain } from "../core/capture";
import { BLOCK_BYTES, type Copy, Feed } from "../core/copy";
import { likeRequest } from "../core/request";
import { now, sleep } from "../core/wait";
import { Download, type DownloadOptions } from "./download";
import type { Mesh } from "./mesh";

export interface FillListener {
  fetch: typeof fetch;
  edgeBytes(bytes: number, url: string): void;
  /** A whole segment came from the edge, with these times. */
  timed(sentAtMs: number, headersAtMs: number, bytes: number): void;
  /** Nobody is filling the copy any more, and it is not whole. */
  abandoned(copy: Copy): void;
}

export class Fills {
  private readonly downloads = new Map<Copy, Download>();
  private readonly fetches = new Map<Copy, Promise<void>>();

  constructor(
    private readonly mesh: Mesh,
    private readonly listener: FillListener,
  ) {}

  /** While the action runs, peers and players who wait for the copy keep waiting. */
  async work<T>(copy: Copy, action: () => Promise<T>): Promise<T> {
    copy.workers++;
    try {
      return await action();
    } finally {
      if (--copy.workers === 0 && !copy.complete) this.listener.abandoned(copy);
      copy.changes.notify();
    }
  }

  /** Ends when peers can do no more. If the edge is already sending the copy, it waits for that instead. */
  async fromPeers(copy: Copy, options: DownloadOptions): Promise<void> {
    const fetching = this.fetches.get(copy);
    if (fetching) return Promise.race([fetching, sleep(options.deadlineMs - now())]);
    const running = this.downloads.get(copy);
    if (running) {
      if (options.signal) running.update(options);
      return running.done;
    }
    const download = new Download(this.mesh, copy, options);
    this.downloads.set(copy, download);
    await download.done;
    this.downloads.delete(copy);
  }

  /** Fetches what is missing, by range. That is checked too, so two versions of a segment are never spliced. */
  async fromEdge(copy: Copy, model: Request, signal?: AbortSignal): Promise<void> {
    const fetching = this.fetchMissing(copy, model, signal).catch(() => {});
    this.fetches.set(copy, fetching);
    await fetching;
    if (this.fetches.get(copy) === fetching) this.fetches.delete(copy);
  }

  /** Takes a whole segment from a reply that nobody else reads. */
  copyOf(copy: Copy, reply: Response): Promise<unknown> {
    const feed = new Feed(copy, "played");
    return this.work(copy, () => drain(reply, copy.bytes.length, feed.write).then(() => feed.settle()));
  }

  private async fetchMissing(copy: Copy, model: Request, signal?: AbortSignal): Promise<void> {
    const { size, offset = 0, total } = copy.description;
    const missing = copy.missing();
    const [first] = missing;
    if (first === undefined) return;
    const start = offset + first * BLOCK_BYTES;
    const end = offset + Math.min(size, (Math.max(...missing) + 1) * BLOCK_BYTES);
    const request = likeRequest(model, model.url, { signal });
    if (total || end - start < size) request.headers.set("range", `bytes=${start}-${end - 1}`);
    else request.headers.delete("range");

    const sentAtMs = now();
    const reply = await this.listener.fetch(request);
    const headersAtMs = now();
    if (!reply.ok) return reply.body?.cancel();
    // Something on the way may have ignored the range.
    let skipBytes = reply.status === 206 ? 0 : start;
    const feed = new Feed(copy, "edge", first);
    const { receivedBytes, whole } = await drain(reply, skipBytes + end - start, (chunk) => {
      this.listener.edgeBytes(chunk.length, request.url);
      feed.write(chunk.subarray(skipBytes));
      skipBytes = Math.max(0, skipBytes - chunk.length);
    });
    if (whole && receivedBytes === size) this.listener.timed(sentAtMs, headersAtMs, size);
    await feed.settle();
  }
}
