// The night's timeline: a lane for each run, with its phases as bars and what crew did as marks.

/** @typedef {{ phase: string, from: string, to: string }} Stretch */
/** @typedef {{ kind: string, at: string, detail: string }} Mark */
/** @typedef {{ ticket: string, stretches: Stretch[], marks: Mark[] }} Lane */

/** The tone of each phase. Any other is one in which the agent has paused or ended. @type {Record<string, string>} */
const PHASE_TONES = { starting: "working", working: "working", parked: "parked", "in-review": "in-review" };
const TONE_NAMES = { working: "Working", "needs-you": "Idle or stopped", parked: "Parked", "in-review": "In review" };
const MARK_NAMES = { nudged: "Nudge", retried: "Retry", woken: "Wake", asked: "Question", restacked: "Restack", reviewed: "Review" };

/** @param {Lane} lane @param {(time: string) => number} at where a time is, in percent */
function laneRow({ ticket, stretches, marks }, at) {
  const phases = stretches.map(({ phase, from }) => `${phase} from ${clock(from)}`);
  const deeds = marks.map(({ kind, at, detail }) => `${kind} at ${clock(at)}: ${detail}`);
  const bars = stretches.map(({ phase, from, to }, index) => el(`i.${PHASE_TONES[phase] ?? "needs-you"}`,
    { title: phases[index], style: `left: ${at(from).toFixed(1)}%; width: ${(at(to) - at(from)).toFixed(1)}%` }));
  const pins = marks.map((mark, index) => el(`b.mark.${mark.kind}`, { title: deeds[index], style: `left: ${at(mark.at).toFixed(1)}%` }));
  return [
    el("a.id", { href: `#${ticket}`, tabindex: "-1" }, ticket),
    el("div.lane", { role: "img", "aria-label": [...phases, ...deeds].join(", ") }, ...bars, ...pins),
  ];
}

/** @param {Lane[]} lanes */
function timeline(lanes) {
  const starts = lanes.flatMap((lane) => lane.stretches.map((stretch) => Date.parse(stretch.from)));
  if (!starts.length) return null;
  const end = Date.now();
  const start = Math.min(Math.max(Math.min(...starts), end - 12 * 3600e3), end - 60e3);
  /** @param {string} time */
  const at = (time) => Math.max(0, (100 * (Date.parse(time) - start)) / (end - start));

  const rows = lanes.flatMap((lane) => laneRow(lane, at));
  const axis = el("div.axis", {}, ...[0, 1, 2, 3].map((step) => el("span", {}, clock(start + ((end - start) * step) / 4))), el("span", {}, "now"));
  const legend = el("p.facts", {},
    ...Object.entries(TONE_NAMES).map(([tone, name]) => el(`span.dot.${tone}`, {}, name)),
    ...Object.entries(MARK_NAMES).map(([kind, name]) => el("span", {}, el(`b.mark.${kind}`, {}), name)));
  return el("section.panel", {}, el("div.heading", {}, el("h2", {}, "Timeline"), legend), el("div.lanes", {}, ...rows, el("span", {}), axis));
}
