// The server draws every page. This fetches it anew when the server says so, and swaps the parts that changed.
"use strict";

const SILENT_MS = 15000;
const shown = new WeakMap();
let busy = false, due = false, pressed = false, lastStatus = "", events, watchdog;

function showLost(lost) {
  document.body.classList.toggle("lost", lost);
}

function swap(part, fresh) {
  const typing = part.contains(document.activeElement) && document.activeElement.matches("input, select");
  if (typing || shown.get(part) === fresh.innerHTML) return;
  const link = part.contains(document.activeElement) && document.activeElement.getAttribute("href");
  const scrolled = [...part.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
  const opened = [...part.querySelectorAll("details")].map((box) => box.open);
  shown.set(part, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  part.querySelectorAll(".scroll").forEach((box, index) => { box.scrollLeft = scrolled[index] ?? 0; });
  part.querySelectorAll("details").forEach((box, index) => { box.open = opened[index] ?? box.open; });
  [...part.querySelectorAll("a")].find((one) => one.getAttribute("href") === link)?.focus({ preventScroll: true });
}

async function refresh() {
  due = true;
  // Swapping a link between press and release would swallow the click.
  if (busy || pressed) return;
  busy = true;
  due = false;
  try {
    const response = await fetch(location.origin + location.pathname + location.search);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (pressed) {
      due = true;
    } else {
      for (const part of document.querySelectorAll("[data-part]")) swap(part, page.getElementById(part.id));
      document.title = page.title;
      showLost(false);
    }
  } catch {
    lastStatus = "";
    showLost(true);
  }
  busy = false;
  if (due) refresh();
}

function listen() {
  const expect = (ms) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => { lose(); listen(); }, ms);
  };
  const lose = () => { lastStatus = ""; showLost(true); };
  events?.close();
  if (document.hidden) return clearTimeout(watchdog); // A browser has only a few connections for all its tabs.
  events = new EventSource(new URL("api/events", location.origin + location.pathname));
  events.onerror = lose;
  events.onmessage = ({ data }) => {
    expect(SILENT_MS);
    if (data !== lastStatus) refresh();
    lastStatus = data;
  };
  expect(SILENT_MS);
}

document.addEventListener("input", ({ target }) => {
  const fields = [...new FormData(target.form)].filter(([, value]) => value !== "");
  history.replaceState(null, "", `${location.origin}${location.pathname}?${new URLSearchParams(fields)}`);
  refresh();
});
document.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("pointerdown", ({ target }) => { pressed = Boolean(target.closest("a, summary")); });
for (const name of ["pointerup", "pointercancel", "contextmenu"]) {
  document.addEventListener(name, () => setTimeout(() => { pressed = false; if (due) refresh(); }));
}
document.addEventListener("visibilitychange", listen);
for (const part of document.querySelectorAll("[data-part]")) shown.set(part, part.innerHTML);
listen();
