// Copies the body of a reply that the browser is fetching by itself, without coming between it and the player.

type Bytes = Uint8Array<ArrayBuffer>;

export interface Captured {
  receivedBytes: number;
  /** Absent if the body broke off, or was too large. */
  bytes?: Bytes;
}

export function capture(source: Response | XMLHttpRequest, maxBytes: number): Promise<Captured> {
  return source instanceof XMLHttpRequest ? captureXhr(source, maxBytes) : captureResponse(source.clone(), maxBytes);
}

export function concatenate(chunks: Uint8Array[]): Bytes {
  const bytes = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}

async function captureResponse(copy: Response, maxBytes: number): Promise<Captured> {
  const reader = copy.body?.getReader();
  const chunks: Uint8Array[] = [];
  let receivedBytes = 0;
  try {
    while (reader && receivedBytes <= maxBytes) {
      const { value } = await reader.read();
      if (!value) return { receivedBytes, bytes: concatenate(chunks) };
      chunks.push(value);
      receivedBytes += value.length;
    }
    reader?.cancel().catch(() => {});
  } catch {
    // The player sees the same failure on its own copy.
  }
  return { receivedBytes };
}

/**
 * The player's listener runs before any of ours, and may transfer the buffer to a worker. So the copy is made when
 * the response is first read, by whichever of the two gets there first.
 */
function captureXhr(xhr: XMLHttpRequest, maxBytes: number): Promise<Captured> {
  return new Promise((resolve) => {
    let receivedBytes = 0;
    const onProgress = ({ loaded }: ProgressEvent) => {
      receivedBytes = loaded;
    };
    const onState = () => (xhr.readyState === xhr.DONE || xhr.readyState < xhr.HEADERS_RECEIVED) && finish();
    const read = (): unknown => Reflect.get(XMLHttpRequest.prototype, "response", xhr);
    const finish = () => {
      xhr.removeEventListener("progress", onProgress);
      xhr.removeEventListener("readystatechange", onState);
      if (Object.getOwnPropertyDescriptor(xhr, "response")?.get === get) Reflect.deleteProperty(xhr, "response");
      const body = read();
      if (body instanceof ArrayBuffer && body.byteLength <= maxBytes) {
        resolve({ receivedBytes: body.byteLength, bytes: new Uint8Array(body).slice() });
      } else if (body instanceof Blob) {
        resolve(captureResponse(new Response(body), maxBytes));
      } else {
        resolve({ receivedBytes });
      }
    };
    const get = () => {
      onState();
      return read();
    };
    xhr.addEventListener("progress", onProgress);
    xhr.addEventListener("readystatechange", onState);
    Object.defineProperty(xhr, "response", { get, configurable: true });
  });
}
