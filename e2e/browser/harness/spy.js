// Runs in a viewer's page before any other script. It listens to the tracker's socket and to the data channels, and
// can make this viewer a bad peer.
window.spy = {
  /** The browser's own, from before the loader wraps it. */
  fetch: window.fetch.bind(window),
  /** How many RTCPeerConnections the page has made. */
  links: 0,
  /** Messages to the tracker, and from it. */
  said: [],
  heard: [],
  heardHave: [],
  /** The blocks that arrived whole: {link, segment, block}. */
  received: [],
  /** The script's segment events. */
  segments: [],
  /** A key of FAULTS, "deny" or "flood". It spares the first `honestBlocks` of each segment. */
  fault: undefined,
  honestBlocks: 0,
  faults: 0,
};

{
  const [CONTROL, DATA, DATA_HEADER_BYTES] = [0, 1, 5];
  const decode = (bytes) => (bytes[0] === CONTROL ? JSON.parse(new TextDecoder().decode(bytes.subarray(1))) : {});
  const encode = (frame) => Uint8Array.of(CONTROL, ...new TextEncoder().encode(JSON.stringify(frame)));

  /** What becomes of an outgoing data frame. */
  const FAULTS = {
    corrupt: (bytes, send) => send(bytes.with(-1, bytes.at(-1) ^ 1)),
    stall() {},
    drip(bytes, send, transfer) {
      if (transfer.dripping) return;
      transfer.dripping = true;
      const drop = (at) => send(Uint8Array.of(...bytes.subarray(0, DATA_HEADER_BYTES), bytes[at]));
      const end = Math.min(bytes.length, 100);
      for (let at = DATA_HEADER_BYTES; at < end; at++) setTimeout(drop, (at - DATA_HEADER_BYTES) * 200, at);
    },
  };

  /** Sends data that nobody asked for, for as long as the link lasts. */
  async function flood(channel, send) {
    const frame = new Uint8Array(16 << 10).fill(0xff).with(0, DATA);
    while (channel.readyState === "open") {
      for (let left = 16; left > 0 && channel.bufferedAmount < 2 * frame.length; left--) send(frame);
      await new Promise((resolve) => setTimeout(resolve));
    }
  }

  function watch(channel, link) {
    const [askedOfUs, askedByUs] = [new Map(), new Map()];
    const nativeSend = channel.send.bind(channel);
    const send = (bytes) => channel.readyState === "open" && nativeSend(bytes);
    const faultIn = ({ block }) => (block >= spy.honestBlocks ? spy.fault : undefined);

    channel.addEventListener("message", (event) => {
      const frame = decode(new Uint8Array(event.data));
      if (frame.type === "have") spy.heardHave.push(...frame.segments);
      if (frame.type !== "get") return;
      askedOfUs.set(frame.transfer, frame);
      if (faultIn(frame) === "flood" && askedOfUs.size === 1) flood(channel, send);
      if (faultIn(frame) !== "deny") return;
      spy.faults++;
      event.stopImmediatePropagation();
      send(encode({ type: "decline", transfer: frame.transfer, reason: "missing" }));
    });

    channel.send = (bytes) => {
      const frame = decode(bytes);
      if (frame.type === "get") askedByUs.set(frame.transfer, { link, segment: frame.segment, block: frame.block });
      if (frame.type === "got") spy.received.push(askedByUs.get(frame.transfer));
      const transfer = bytes[0] === DATA && askedOfUs.get(new DataView(bytes.buffer, bytes.byteOffset).getUint32(1));
      const fault = transfer && FAULTS[faultIn(transfer)];
      if (!fault) return nativeSend(bytes);
      spy.faults++;
      return fault(bytes.slice(), send, transfer);
    };
    return channel;
  }

  window.RTCPeerConnection = class extends RTCPeerConnection {
    #link = spy.links++;

    createDataChannel(...args) {
      return watch(super.createDataChannel(...args), this.#link);
    }
  };

  window.WebSocket = class extends WebSocket {
    constructor(...args) {
      super(...args);
      this.addEventListener("message", ({ data }) => spy.heard.push(JSON.parse(data)));
      spy.say = (message) => this.send(JSON.stringify(message));
    }

    send(text) {
      spy.said.push(JSON.parse(text));
      super.send(text);
    }
  };

  addEventListener("DOMContentLoaded", () => window.peeredge?.on("segment", (event) => spy.segments.push(event)));
}
