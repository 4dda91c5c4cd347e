/** @file Whether the server answers, and the token that it may want. */

import { Problem, token } from "./api.js";
import { byId, setText } from "./dom.js";
import { clock } from "./format.js";

/** Silence for this long counts as a lost server. */
export const PATIENCE_SECONDS = 10;

const dialog = /** @type {HTMLDialogElement} */ (byId("sign-in"));
/** @type {Date | null} */
let lastHeard = null;

/** @param {() => void} restart Called when the token has changed. */
export function watchToken(restart) {
  const [secret, remember] = /** @type {HTMLInputElement[]} */ ([byId("token"), byId("remember")]);
  byId("sign-in-form").addEventListener("submit", () => {
    token.set(secret.value.trim(), remember.checked);
    secret.value = "";
    restart();
  });
  byId("forget-token").addEventListener("click", () => {
    token.forget();
    restart();
  });
}

/**
 * Runs a poll and shows how the server took it.
 * @param {() => Promise<void>} task
 * @returns {Promise<Problem | null>} A refusal that is the view's to explain.
 */
export async function heed(task) {
  const sentWith = token.get();
  try {
    await task();
    show("live");
    return null;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (error.status === 401) {
      if (sentWith === token.get()) askForToken();
    } else if (error.isOutage) {
      const since = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
      setText(byId("lost"), `Lost the server. ${error.message}${since} This page keeps trying.`);
      show("lost");
    } else {
      show("live");
      return error;
    }
    return null;
  }
}

export function isLive() {
  return document.body.dataset.link === "live";
}

function askForToken() {
  show("locked");
  if (dialog.open) return;
  // A token from an earlier server must not lock this page out of one that needs none.
  byId("token-refused").hidden = token.get() === null;
  token.forget();
  dialog.showModal();
}

/** @param {"live" | "lost" | "locked"} link */
function show(link) {
  if (link === "live") {
    lastHeard = new Date();
    dialog.close();
  }
  document.body.dataset.link = link;
  setText(byId("link"), { live: "Live", lost: "Offline", locked: "Needs a token" }[link]);
  byId("lost").hidden = link !== "lost";
  byId("forget-token").hidden = token.get() === null;
}
