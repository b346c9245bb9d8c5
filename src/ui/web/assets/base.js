// What every part of the page uses: the API's shapes, the one way to build an element, and dialogs.

/** @typedef {{ name: string, state: string, url: string | null }} Check */
/** @typedef {{ commits: number, added: number, removed: number }} Committed */
/** @typedef {Committed & { uncommitted: { modified: number, untracked: number } }} Changes */
/** @typedef {{ tokens: number, cacheReadTokens: number, workingMilliseconds: number }} Spend */
/**
 * @typedef {{ ticket: string, title: string, repository: string, model: string | null, state: string, column: string,
 *   summary: string, since: string, startedAt: string, changes: Changes | null, committed: Committed | null,
 *   isUnread: boolean, branch: string, attach: string | null,
 *   phase: string, parkedFor: string | null, nextStep: string | null, question: string | null, spend: Spend,
 *   node: string | null,
 *   base: string | null, stackedOn: string | null, review: string | null, setupFailure: string | null,
 *   pullRequest: { number: number, url: string, state: string, checks: Check[] } | null, claims: string[],
 *   ports: { name: string, number: number }[], services: Record<string, { health: string, detail: string }> }} Run
 */
/** @typedef {{ ticket: string, title: string, reason: string, isNext: boolean, priority: number | null }} Waiting */
/** @typedef {{ model: string, sessionPercent: number | null, weekPercent: number | null, limitPercent: number, error: string | null }} Usage */
/**
 * @typedef {{ runs: Run[], queue: Waiting[], done: Run[], usage: Usage[], slots: { used: number, cap: number, withoutRun: string[] },
 *   halt: string | null, board: { readAt: string | null, error: string | null }, watcher: { running: boolean, lastTickAt: string | null, error: string | null } }} Status
 */
/** @typedef {Node | string | null | undefined | false} Child */

const token = new URLSearchParams(location.search).get("token");

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Builds an element. A string child is always text, which is what keeps ticket and agent text harmless.
 * @param {string} name a tag, then classes: "span.soft"
 * @param {Record<string, string | null | undefined>} attributes
 * @param {...Child} children
 */
function el(name, attributes, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (value == null) continue;
    if (key === "style") element.style.cssText = value;
    else element.setAttribute(key, value);
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** A link to another site, if it is one. @param {string | null} url @param {string} text */
const outside = (url, text) => (url && /^https?:\/\//.test(url) ? el("a", { href: url, target: "_blank", rel: "noreferrer" }, text) : text);

/** An input of a dialog, under its label. @param {string} label @param {HTMLElement} input */
const field = (label, input) => el("label", {}, el("span.soft", {}, label), input);

/** @param {number} number @param {string} noun */
const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number} tokens */
const amount = (tokens) => (tokens < 1e3 ? String(tokens) : tokens < 1e6 ? `${Math.floor(tokens / 1e3)}k` : `${Math.floor(tokens / 1e5) / 10}M`);

/** @param {number} milliseconds */
function duration(milliseconds) {
  const minutes = Math.floor(milliseconds / 60000);
  if (minutes < 1) return `${Math.floor(milliseconds / 1000)}s`;
  return minutes < 60 ? `${minutes}m` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

/** @param {string | number} time */
const clock = (time) => new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

/** @param {string} time */
function age(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60000);
  if (minutes < 1) return "now";
  if (minutes < 60) return `${minutes}m`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)}h` : `${Math.floor(minutes / 1440)}d`;
}

/** Puts `children` in `parent`, replacing only what differs, so that focus, selection and scrolling survive. @param {Element} parent @param {Node[]} children */
function patch(parent, children) {
  children.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old instanceof Element && old.cloneNode().isEqualNode(fresh.cloneNode())) patch(old, [...fresh.childNodes]);
    else old.replaceWith(fresh);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/** @param {string} path @param {object} [body] @returns {Promise<any>} */
async function api(path, body) {
  const request = { method: body ? "POST" : "GET", headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, request);
  const answer = await response.json().catch(() => ({ error: "Open the address that crew printed when it last started." }));
  if (!response.ok) throw new Error([answer.error, answer.output, ...(answer.hints ?? [])].filter(Boolean).join("\n"));
  return answer;
}

/** @param {unknown} error */
const wordsOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Shows a dialog, and resolves to its fields, or to null if it is dismissed.
 * @param {string} question @param {Child[]} content @param {string | null} yes
 * @returns {Promise<Record<string, FormDataEntryValue> | null>}
 */
function ask(question, content, yes) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("dialog"));
  const no = el("button", { type: "button" }, yes ? "Cancel" : "Close");
  const buttons = el("div.actions", {}, no, yes && el("button.primary", { value: "yes" }, yes));
  const form = /** @type {HTMLFormElement} */ (el("form", { method: "dialog" }, el("h2", { id: "question" }, question), ...content, buttons));
  no.onclick = () => dialog.close();
  dialog.replaceChildren(form);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue ? Object.fromEntries(new FormData(form)) : null);
  });
}
