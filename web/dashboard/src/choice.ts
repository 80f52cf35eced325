// What the reader chooses in the table of streams. The chosen stream is kept in the page's address.
import { nextSorting, ranked } from "./ranking";
import type { Report } from "./report";
import type { StreamSelection } from "./streams";

export function setParameter(name: string, value: string): void {
  const url = new URL(document.URL);
  url.searchParams.set(name, value);
  url.hash = "";
  history.replaceState(null, "", url);
}

const streamAt = (target: EventTarget | null) =>
  (target as Element).closest<HTMLElement>("[data-stream]")?.dataset.stream;

export class StreamChoice {
  /** Until the reader chooses, the panel shows the worst stream. */
  private isReaders: boolean;
  private isRevealed: boolean;

  constructor(
    main: HTMLElement,
    private readonly selection: StreamSelection,
    page: { render(): void; poll(): void },
  ) {
    selection.stream = new URLSearchParams(location.search).get("stream") ?? undefined;
    this.isReaders = selection.stream !== undefined;
    this.isRevealed = !this.isReaders;

    main.addEventListener("click", (event) => {
      const stream = streamAt(event.target);
      const button = (event.target as Element).closest("button");
      const opensElsewhere = !button && (event.ctrlKey || event.metaKey || event.shiftKey);
      if (stream !== undefined && !opensElsewhere) {
        event.preventDefault();
        this.choose(stream);
        page.poll();
      } else if (button?.dataset.sort) selection.sorting = nextSorting(button.dataset.sort, selection.sorting);
      else if (button?.id === "more") selection.allStreams = !selection.allStreams;
      else return;
      page.render();
    });
    main.addEventListener("input", ({ target }) => {
      if (!(target instanceof HTMLInputElement) || target.id !== "search") return;
      selection.search = target.value;
      page.render();
    });
    main.addEventListener("focusin", ({ target }) => {
      selection.focused = streamAt(target);
    });
  }

  /** A panel that the reader did not choose changes only for a stream in trouble, or once its own is gone. */
  review({ streams }: Report): void {
    if (this.isReaders) return;
    const shown = streams.find(({ name }) => name === this.selection.stream);
    const worst = ranked(streams).find(({ name, trouble }) => name || trouble);
    const isOutranked = worst?.trouble && !shown?.trouble;
    if (!shown || isOutranked) this.selection.stream = worst?.name;
  }

  /** Brings the panel into view, once for each choice. */
  reveal(): void {
    const panel = document.getElementById("stream");
    if (this.isRevealed || !panel) return;
    this.isRevealed = true;
    panel.scrollIntoView();
  }

  private choose(stream: string): void {
    this.selection.stream = stream;
    this.isReaders = true;
    this.isRevealed = false;
    setParameter("stream", stream);
  }
}
