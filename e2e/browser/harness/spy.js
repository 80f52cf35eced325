// Runs in a viewer's page before any other script. It watches the data channels, and can make this viewer a bad peer.
window.spy = {
  /** The browser's own, from before the loader wraps it. */
  fetch: window.fetch.bind(window),
  links: 0,
  heardHave: [],
  /** One of "lie" and "stall". Either begins once a transfer has sent `honestBytes`. */
  fault: undefined,
  honestBytes: 0,
  faults: 0,
  segments: [],
};

{
  const DATA = 1;
  const { createDataChannel } = RTCPeerConnection.prototype;

  RTCPeerConnection.prototype.createDataChannel = function (...args) {
    const channel = createDataChannel.apply(this, args);
    spy.links++;
    channel.addEventListener("message", ({ data }) => {
      const bytes = new Uint8Array(data);
      const frame = bytes[0] === DATA ? {} : JSON.parse(new TextDecoder().decode(bytes.subarray(1)));
      if (frame.type === "have") spy.heardHave.push(frame.segment);
    });

    const sentBytes = new Map();
    const send = channel.send.bind(channel);
    channel.send = (bytes) => {
      if (bytes[0] !== DATA) return send(bytes);
      const transfer = new DataView(bytes.buffer).getUint32(1);
      sentBytes.set(transfer, (sentBytes.get(transfer) ?? 0) + bytes.length);
      if (!spy.fault || sentBytes.get(transfer) <= spy.honestBytes) return send(bytes);
      spy.faults++;
      if (spy.fault === "stall") return undefined;
      bytes[bytes.length - 1] ^= 1;
      return send(bytes);
    };
    return channel;
  };

  addEventListener("DOMContentLoaded", () => window.peeredge?.on("segment", (event) => spy.segments.push(event)));
}
