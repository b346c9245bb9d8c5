// Keeps the page current, and turns clicks and keys into requests.

let latestRefresh = 0;
let noticeTimer = 0;

/** The board or the recap, whichever the address asks for, above the timeline. @param {Status} status */
function overview(status) {
  const [page, period] = location.hash.split("/");
  return [...(page === "#recap" ? recapPage(period) : [board(status)]), timeline(slowly("timeline", 5000)?.lanes ?? [])];
}

async function refresh() {
  const mine = ++latestRefresh;
  const [ticket, tab] = /^#([a-z0-9]+-[0-9]+)(?:\/(\w+))?$/i.exec(location.hash)?.slice(1) ?? [];
  let warning = "";
  try {
    /** @type {Status} */
    const status = await api("status");
    const view = ticket ? await runPage(status, ticket.toUpperCase(), tab) : overview(status);
    if (mine !== latestRefresh) return;
    const focused = document.activeElement?.matches(".card") && document.activeElement.getAttribute("href");
    patch(byId("vitals"), vitals(status));
    patch(byId("view"), view.filter((part) => part !== null));
    // A card that has moved to another column takes the focus with it.
    if (focused) /** @type {HTMLElement | null} */ (document.querySelector(`.card[href="${focused}"]`))?.focus({ preventScroll: true });
    const needs = status.runs.filter((run) => run.column === "needs-you").length;
    document.title = `${needs ? `(${needs}) ` : ""}${ticket ? `${ticket} · ` : ""}crew`;
    const { readAt, error } = status.board;
    if (status.halt) warning = `No new ticket starts: ${status.halt}`;
    if (error) warning = `${readAt ? `The queue is as it was at ${clock(readAt)}` : "The board has never been read"}: ${error}`;
  } catch (error) {
    warning = `crew does not answer, so this may be out of date. ${wordsOf(error)}`;
  }
  patch(byId("warning"), [document.createTextNode(warning)]);
  byId("warning").hidden = !warning;
}

/** @param {string} words @param {number} [lifetime] */
function notice(words, lifetime) {
  byId("notice").textContent = words;
  clearTimeout(noticeTimer);
  if (lifetime) noticeTimer = setTimeout(() => notice(""), lifetime);
}

/** @param {string} path @param {() => Promise<object | null>} prepare */
async function perform(path, prepare) {
  try {
    const request = await prepare();
    if (!request) return;
    notice("Working…");
    notice((await api(path, request)).message, 8000);
    remembered.clear();
  } catch (error) {
    notice("");
    await ask("That did not work", wordsOf(error).split("\n").slice(-30).map((line) => el("p", {}, line)), null);
  }
  await refresh();
}

async function askForTicket() {
  /** @type {{ repositories: string[], models: string[], defaultModel: string }} */
  const { repositories, models, defaultModel } = await api("choices");
  /** @param {string} label @param {string} name @param {string[]} options */
  const choice = (label, name, options) =>
    field(label, el("select", { name }, ...options.map((option) => el("option", { selected: option === defaultModel ? "" : null }, option))));
  const fields = await ask("New ticket", [
    field("What should be done?", el("textarea", { name: "text", rows: "5", required: "" })),
    choice("Repository", "repo", repositories),
    choice("Model", "model", models),
    choice("When", "queue", ["Now", "In its turn"]),
  ], "Create");
  return fields && { ...fields, queue: fields.queue !== "Now" };
}

byId("new").onclick = () => perform("tickets", askForTicket);
byId("view").onclick = ({ target }) => {
  const { action, ticket } = /** @type {HTMLElement} */ (target).dataset;
  if (action && ticket) perform(`runs/${ticket}/${action}`, () => requestFor(action, ticket));
};
addEventListener("keydown", (event) => {
  if (byId("dialog").hasAttribute("open") || event.ctrlKey || event.metaKey || event.altKey) return;
  const cards = /** @type {HTMLElement[]} */ ([...document.querySelectorAll(".card")]);
  const step = { j: 1, k: -1 }[event.key];
  if (step) cards[Math.max(0, cards.findIndex((card) => card === document.activeElement) + step)]?.focus();
  else if (event.key === "n") byId("new").click();
  else if (event.key === "r") location.hash = "recap";
  else if (event.key === "Escape") location.hash = "";
  else return;
  event.preventDefault();
});
addEventListener("hashchange", refresh);

(async () => {
  for (;;) {
    if (!document.hidden || !latestRefresh) await refresh();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
})();
