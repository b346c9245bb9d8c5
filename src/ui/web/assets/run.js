// One run's page, and the actions on it.

/** @type {Map<string, { at: number, value: any }>} */
const remembered = new Map();

/** The last answer to a slow request, which is sent again in the background once it is `lifetime` old. @param {string} path @param {number} lifetime */
function slowly(path, lifetime) {
  const known = remembered.get(path);
  if (!known || Date.now() - known.at > lifetime) {
    remembered.set(path, { at: Infinity, value: known?.value });
    api(path).catch((error) => ({ error: wordsOf(error) })).then((value) => {
      remembered.set(path, { at: Date.now(), value });
      return refresh();
    });
  }
  return known?.value;
}

/** @param {string} diff */
function diffView(diff) {
  const lines = diff.split("\n").slice(0, 5000).filter((line) => !/^(index [0-9a-f]|(---|\+\+\+) ("?[ab]\/|\/dev\/null))/.test(line)).map((line) => {
    if (line.startsWith("diff --git")) return el("span.file", {}, line.replace(/^diff --git .* b\//, ""));
    return el(`span${{ "+": ".added", "-": ".removed", "@": ".hunk" }[line[0]] ?? ""}`, {}, line || " ");
  });
  return el("pre", { tabindex: "0" }, ...(diff ? lines : ["No changes yet."]));
}

/** @param {{ verdict: { kind: string, reason: string }, sections: { title: string, rows: { status: string, label: string, detail: string | null, hint: string | null }[] }[] }} report */
function doctorView({ verdict, sections }) {
  const parts = sections.filter((section) => section.rows.length).flatMap(({ title, rows }) => [
    el("h2", {}, title),
    ...rows.map(({ status, label, detail, hint }) =>
      el("div", {}, el(`p.dot.${status}`, {}, label, detail && el("span.soft", {}, ` ${detail}`)), hint && el("p.hint", {}, el("code", {}, hint)))),
  ]);
  return el("div.report", {}, el("p", {}, el("strong", {}, `${verdict.kind}: `), verdict.reason), ...parts);
}

/** @param {string} ticket @param {string} tab @param {string | undefined} screen */
function tabView(ticket, tab, screen) {
  if (tab === "screen") return el("pre", { tabindex: "0", "aria-label": "The agent's screen" }, screen || "Nothing has been shown.");
  const answer = slowly(`runs/${ticket}/${tab}`, tab === "diff" ? 4000 : 60000);
  if (!answer || answer.error) return el("p.soft", {}, answer?.error ?? "Looking…");
  return tab === "diff" ? diffView(answer.diff) : doctorView(answer);
}

/** @param {Run} run */
function about(run) {
  const pull = run.pullRequest;
  /** @type {[string, Child[]][]} */
  const rows = [
    ["Repository", [run.repository]],
    ["Branch", [el("code", {}, run.branch)]],
    ["Stacked on", [run.stackedOn && el("a", { href: `#${run.stackedOn}` }, run.stackedOn)]],
    ["Model", [run.model]],
    ["Node", [run.node]],
    ["Review", [run.review]],
    ["Setup", [run.setupFailure]],
    ["Phase", [run.phase]],
    ["Next step", [run.nextStep && el("code", {}, run.nextStep)]],
    ["Spend", [spendFact(run)]],
    ["Changes", changeFacts(run)],
    ["Pull request", [pull && outside(pull.url, `#${pull.number} ${pull.state}`)]],
    ["Checks", (pull?.checks ?? []).map((check) => el(`span.dot.${check.state}`, {}, outside(check.url, check.name), ` ${check.state}`))],
    ["Ports", run.ports.map(({ name, number }) => outside(`http://localhost:${number}/`, `${name} :${number}`))],
    ["Services", Object.entries(run.services).map(([name, { health, detail }]) => el(`span.dot.${health}`, {}, `${name}: ${detail || health}`))],
    ["Claims", run.claims.map((claim) => el("code", {}, claim))],
    ["Attach", [run.attach && el("code", {}, `crew attach ${run.ticket}`)]],
  ];
  const filled = rows.filter(([, values]) => values.some(Boolean));
  return el("section.panel", {}, el("dl", {}, ...filled.flatMap(([name, values]) => [el("dt", {}, name), el("dd", {}, ...values.map((value) => value && el("div", {}, value)))])));
}

/** @param {{ time: string, level: string, message: string }[]} events */
function history(events) {
  const items = events.filter((event) => event.level !== "debug").slice(-200).reverse().map(({ time, level, message }) =>
    el("li", {}, el("span.soft.id", {}, clock(time)), el(`span.dot.${level}`, {}, message.replace(/\b([0-9a-f]{8})[0-9a-f]{32,}/, "$1"))));
  return el("section.panel", {}, el("h2", {}, "Timeline"), el("ol.events", { tabindex: "0" }, ...items));
}

/** @param {Run | undefined} run */
function actionsFor(run) {
  if (!run) return [["start", "Start now"]];
  if (run.state === "cleaned" || run.state === "provisioning") return [];
  const send = ["send", run.question ? "Answer" : "Send a message"];
  const stopped = run.parkedFor || run.question ? [send, ["resume", "Resume"]] : [["resume", "Resume"]];
  const first = run.state === "running" ? [send, ["interrupt", "Interrupt"]] : stopped;
  return [...first, ["finish", "Finish"], ["cleanup", "Clean up"]];
}

/** @param {Status} status @param {string} ticket @param {string | undefined} wanted */
async function runPage(status, ticket, wanted) {
  const waiting = status.queue.find((item) => item.ticket === ticket);
  const run = status.runs.find((item) => item.ticket === ticket) ?? (waiting ? undefined : status.done.find((item) => item.ticket === ticket));
  const details = run && (await api(`runs/${ticket}`).catch(() => null));
  const tabs = run ? ["screen", "diff", "doctor"] : ["doctor"];
  const tab = tabs.find((name) => name === wanted) ?? tabs[0];
  const buttons = actionsFor(run).map(([action, label]) => el(action === "cleanup" ? "button.danger" : "button", { "data-action": action, "data-ticket": ticket }, label));
  const links = tabs.map((name) => el("a", { href: `#${ticket}/${name}`, "aria-current": name === tab ? "page" : null }, name[0].toUpperCase() + name.slice(1)));
  return [
    el(`section.head.${run?.column ?? "queue"}`, {},
      el("p.soft", {}, el("a", { href: "#" }, "Board"), " / ", el("span.id", {}, ticket)),
      el("h1", {}, run?.title ?? waiting?.title ?? ticket),
      el("p.summary.dot", {}, run?.summary ?? waiting?.reason ?? "It is not on the board."),
      el("div.actions", {}, ...buttons)),
    el("div.page", {},
      el("section.panel", {}, el("nav.tabs", {}, ...links), tabView(ticket, tab, details?.screen)),
      run && el("aside", {}, about(run), details && history(details.events))),
  ];
}

/** Asks whatever an action needs, and resolves to its request, or to null. @param {string} action @param {string} ticket */
async function requestFor(action, ticket) {
  if (action === "send") return ask(`Message for ${ticket}`, [field("It is pasted into the agent's window. A parked run is woken with it.", el("textarea", { name: "text", rows: "4", required: "" }))], "Send");
  if (action === "interrupt") return ask(`Interrupt ${ticket}`, [field("Why? The agent is told when it resumes.", el("input", { name: "reason" }))], "Interrupt");
  if (action === "finish") return ask(`Finish ${ticket}?`, [el("p", {}, "This verifies, pushes and opens the pull request, and approves any change to protected paths.")], "Finish");
  if (action === "start") return ask(`Start ${ticket} now?`, [el("p", {}, "It goes past its blockers, the queue and the cap.")], "Start");
  if (action !== "cleanup") return {};
  /** @type {{ work: string[] }} */
  const { work } = await api(`runs/${ticket}/work`);
  const stakes = work.length ? [...work.map((finding) => `It has ${finding}.`), "That is saved under a ref first."] : ["It holds no work that is only here."];
  const sure = await ask(`Stop ${ticket} and remove its worktree?`, stakes.map((words) => el("p", {}, words)), work.length ? "Save and remove" : "Remove");
  return sure && { force: work.length > 0 };
}
