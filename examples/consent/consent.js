// A banner for a site with the option `consent`. It asks once a viewer is playing video, and remembers the answer.
// A button with the attribute data-sharing-settings, which starts hidden, lets the viewer answer again.

const AGREED_KEY = "sharing.agreed";

const BANNER = `
  <section class="sharing-banner" aria-labelledby="sharing-title" aria-live="polite" hidden>
    <div>
      <h2 id="sharing-title">Share video with other viewers?</h2>
      <p>Your browser would pass parts of videos to other viewers, and get parts from them. They would see your IP
      address, and it would use some of your upload and storage. Video plays either way.</p>
      <p class="sharing-status"></p>
    </div>
    <button type="button" value="no">Don’t share</button>
    <button type="button" value="yes">Share</button>
  </section>`;

/** The script remembers a refusal by itself. Remembering consent is the page's job, where storage is allowed. */
const agreed = {
  get() {
    try {
      return localStorage.getItem(AGREED_KEY) !== null;
    } catch {
      return false;
    }
  },
  /** @param {boolean} value */
  set(value) {
    try {
      if (value) localStorage.setItem(AGREED_KEY, new Date().toISOString());
      else localStorage.removeItem(AGREED_KEY);
    } catch {
      // The viewer is asked again on the next page.
    }
  },
};

/** @param {Peeredge} peeredge */
function install(peeredge) {
  document.body.insertAdjacentHTML("afterbegin", BANNER);
  const banner = /** @type {HTMLElement} */ (document.querySelector(".sharing-banner"));
  const status = /** @type {HTMLElement} */ (banner.querySelector(".sharing-status"));
  const state = () => peeredge.stats().state;
  /** @type {HTMLElement | undefined} */
  let opener;

  for (const button of banner.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      agreed.set(button.value === "yes");
      if (button.value === "yes") peeredge.enable();
      else peeredge.disable();
      banner.hidden = true;
      opener?.focus();
    });
  }

  for (const settings of document.querySelectorAll("button")) {
    if (!settings.hasAttribute("data-sharing-settings")) continue;
    settings.hidden = false;
    settings.addEventListener("click", () => {
      opener = settings;
      status.textContent = `Sharing is ${agreed.get() && state() !== "disabled" ? "on" : "off"} now.`;
      banner.hidden = false;
      banner.querySelector("button")?.focus();
    });
  }

  // A refusal in one tab holds for the others at once.
  addEventListener("storage", ({ key }) => {
    if (key === AGREED_KEY && !agreed.get()) peeredge.disable();
  });

  const askIfNeeded = () => {
    if (state() === "awaiting-consent") banner.hidden = false;
  };
  if (agreed.get() && state() !== "disabled") peeredge.enable();
  peeredge.on("state", askIfNeeded);
  askIfNeeded();
}

// There is nothing to ask if the script is blocked, or off under Global Privacy Control.
if (window.peeredge && window.peeredge.stats().state !== "off") install(window.peeredge);
