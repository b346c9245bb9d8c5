// The recap: what has happened since some time, in the order in which a person deals with it.

/**
 * @typedef {{ since: string, ready: Run[], questions: Run[], parked: Run[], needsYou: Run[], working: Run[], done: Run[],
 *   neverStarted: Waiting[], older: number, spend: Spend, nudges: number, retries: number, wakes: number }} Recap
 */

const PERIODS = { "12h": "12 hours", "24h": "24 hours", "7d": "7 days" };

/** @param {Run | Waiting} item */
function recapRow(item) {
  const name = el("a.id", { href: `#${item.ticket}` }, item.ticket);
  if (!("column" in item)) return el("li", {}, name, el("div", {}, el("strong", {}, item.title), el("p.soft", {}, item.reason)));

  const pull = item.pullRequest;
  const words = item.question ?? item.summary.replace(/^parked: /, "");
  const facts = el("p.facts", {}, el("span", {}, item.model), stackFact(item), ...changeFacts(item), spendFact(item));
  const [action, label] = item.question ? ["send", "Answer"] : item.phase === "parked" ? ["resume", "Resume"] : [];
  return el("li", {}, name,
    el("div", {}, el("strong", {}, item.title), el("p.words", {}, pull && !item.question ? outside(pull.url, words) : words), facts,
      item.nextStep && el("code", {}, item.nextStep)),
    action && el("button", { "data-action": action, "data-ticket": item.ticket }, label));
}

/** @param {Recap} recap */
function recapTotals({ ready, spend, nudges, retries, wakes }) {
  const totals = [
    [String(ready.length), "ready to review"],
    [duration(spend.workingMilliseconds), "of work"],
    [amount(spend.tokens), `tokens, beside ${amount(spend.cacheReadTokens)} of cache reads`],
    [`${nudges} · ${retries} · ${wakes}`, "nudges · retries · wakes"],
  ];
  return el("div.totals", {}, ...totals.map(([figure, meaning]) => el("p.panel", {}, el("strong", {}, figure), el("span.soft", {}, meaning))));
}

/** @param {string | undefined} wanted a key of PERIODS */
function recapPage(wanted) {
  const period = wanted && wanted in PERIODS ? wanted : "24h";
  /** @type {Recap | { error: string } | undefined} */
  const recap = slowly(`recap?since=${period}`, 3000);
  if (!recap || "error" in recap) return [el("p.soft", {}, recap?.error ?? "Looking…")];

  /** @type {[string, string, (Run | Waiting)[]][]} */
  const sections = [
    ["in-review", "Ready to review, in merge order", recap.ready],
    ["needs-you", "Questions", recap.questions],
    ["parked", "Parked", recap.parked],
    ["needs-you", "Needs you", recap.needsYou],
    ["working", "Still working", recap.working],
    ["done", "Done", recap.done],
    ["queue", "Never started", recap.neverStarted],
  ];
  const panels = sections.filter(([, , items]) => items.length).map(([tone, title, items]) =>
    el(`section.panel.recap.${tone}`, { "aria-label": title },
      el("h2.dot", {}, title, el("span.soft", {}, String(items.length))), el("ol", {}, ...items.map(recapRow))));
  const links = Object.entries(PERIODS).map(([key, name]) => el("a", { href: `#recap/${key}`, "aria-current": key === period ? "page" : null }, name));
  const since = new Date(recap.since).toLocaleDateString([], { weekday: "long" });
  return [
    el("section.head", {}, el("h1", {}, `Since ${since}, ${clock(recap.since)}`), el("nav.tabs", {}, ...links)),
    recapTotals(recap),
    ...(panels.length ? panels : [el("p.nothing", {}, "Nothing has happened.")]),
    recap.older ? el("p.soft", {}, `The board also shows ${count(recap.older, "older open run")}.`) : null,
  ];
}
