// Reports opencode's activity to the run's supervisor.
import { spawnSync } from "node:child_process";

/** @type {Record<string, string | undefined>} */
const SIGNALS = {
  "session.idle": "finished",
  "session.error": "failed",
  "permission.asked": "asking",
  "question.asked": "asking",
  "permission.replied": "working",
  "question.replied": "working",
};

/** @typedef {{ type: string, properties?: { sessionID?: string, status?: { type: string }, info?: { id: string, parentID?: string } } }} Event */

export const Crew = async () => {
  /** The sessions of sub-agents, whose turns are not the run's. @type {Set<string | undefined>} */
  const children = new Set();
  return {
    /** @param {{ event: Event }} input */
    event: async ({ event: { type, properties = {} } }) => {
      if (type === "session.created" && properties.info?.parentID) children.add(properties.info.id);
      const signal = type === "session.status" && properties.status?.type === "busy" ? "working" : SIGNALS[type];
      if (signal && !children.has(properties.sessionID)) {
        spawnSync("crew", ["report", signal], { input: JSON.stringify({ session_id: properties.sessionID }) });
      }
    },
  };
};
