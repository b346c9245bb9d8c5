// The overview: the vital signs and the board.

const COLUMNS = [
  ["queue", "Queue", "No ticket is waiting. Label one agent-any, or write one here."],
  ["working", "Working", "No agent is working."],
  ["needs-you", "Needs you", "Nothing needs you."],
  ["in-review", "In review", "No open pull requests."],
  ["done", "Done", "Nothing in the last twelve hours."],
];
const MOST_CARDS = 30;

/** @param {string} label @param {number} percent @param {string} value @param {number} [limit] */
function meter(label, percent, value, limit) {
  const tone = limit !== undefined && percent > limit ? "failed" : "working";
  const bar = el(`span.bar.${tone}`, { role: "meter", "aria-label": label, "aria-valuenow": String(Math.round(percent)) },
    el("i", { style: `width: ${Math.min(percent, 100)}%` }), limit !== undefined && el("b", { style: `left: ${limit}%` }));
  return el("span.meter", {}, el("span.soft", {}, label), bar, value);
}

/** @param {Status} status */
function vitals({ slots, usage, watcher }) {
  const meters = usage.map(({ model, sessionPercent, weekPercent, limitPercent, error }) => {
    if (error) return el("span.dot.failed", { title: error }, `${model} usage unknown`);
    const week = weekPercent === null ? "" : ` · week ${Math.round(weekPercent)}%`;
    return meter(model, sessionPercent ?? 0, `${Math.round(sessionPercent ?? 0)}%${week}`, limitPercent);
  });
  const health = !watcher.running ? el("span.dot.queue", {}, "No watcher; run ", el("code", {}, "crew run --watch"))
    : el(`span.dot.${watcher.error ? "failed" : "ok"}`, { title: watcher.error }, watcher.error ? "Watcher failing" : "Watching");
  const held = slots.withoutRun.length ? [el("span.soft", {}, `In progress with no run here: ${slots.withoutRun.join(", ")}`)] : [];
  return [meter("slots", (100 * slots.used) / slots.cap, `${slots.used}/${slots.cap}`), ...meters, health, ...held];
}

/** @param {Run} run */
function changeFacts({ changes, committed, isUnread }) {
  const dirty = changes ? changes.uncommitted.modified + changes.uncommitted.untracked : 0;
  const lines = committed && committed.commits > 0 && el("span", {}, `${count(committed.commits, "commit")} `, el("span.added", {}, `+${committed.added}`), " ", el("span.removed", {}, `−${committed.removed}`));
  return [lines, dirty > 0 && el("span", {}, `${dirty} uncommitted`), isUnread && el("span", {}, "files not read")];
}

/** @param {Run} run */
function nodeFact({ node }) {
  return node && el("span", {}, `node ${node}`);
}

/** @param {Run} run */
function stackFact({ stackedOn }) {
  return stackedOn && el("span", {}, `on ${stackedOn}`);
}

/** @param {Run} run */
function spendFact({ spend }) {
  const tokens = spend.tokens ? `, ${amount(spend.tokens)} tokens` : "";
  return (spend.tokens > 0 || spend.workingMilliseconds >= 60000) && el("span", {}, duration(spend.workingMilliseconds) + tokens);
}

/** @param {Run | Waiting} item */
function card(item) {
  const isRun = "column" in item;
  const corner = isRun ? age(item.since) : ["", "urgent", "high", "medium", "low"][Math.min(item.priority ?? 0, 4)];
  return el("li", {}, el("a.card", { href: `#${item.ticket}` },
    el("span.top", {}, el("span.id", {}, item.ticket), corner),
    el("strong", { title: item.title }, item.title),
    el("span.summary", {}, isRun ? item.summary : item.reason),
    isRun && el("span.facts", {}, el("span", {}, item.model), nodeFact(item), stackFact(item), ...changeFacts(item), spendFact(item))));
}

/** @param {Status} status */
function board(status) {
  const runs = [...status.runs, ...status.done];
  return el("div.board", {}, ...COLUMNS.map(([column, title, nothing]) => {
    /** @type {(Run | Waiting)[]} */
    const items = column === "queue" ? status.queue : runs.filter((run) => run.column === column);
    const shown = column === "needs-you" ? items : items.slice(0, MOST_CARDS);
    const rest = items.length > shown.length && el("li.nothing", {}, `and ${items.length - shown.length} more`);
    return el(`section.${column}`, { "aria-label": title },
      el("h2.dot", {}, title, el("span.soft", {}, String(items.length))),
      items.length ? el("ul", {}, ...shown.map(card), rest) : el("p.nothing", {}, nothing));
  }));
}
