// Polls the daemon, and says so when what is on the screen is no longer the present.

import { clockFor, duration } from "./clock.js";
import { byId, html, known, show } from "./draw.js";
import { MANY_PIPES, showMap } from "./map.js";
import { showModel } from "./model.js";
import { showNetwork } from "./network.js";
import { timeline } from "./series.js";
import { showTrends } from "./trends.js";
import { showWells } from "./wells.js";
import { showWorks } from "./works.js";
import { showFigures, showWords } from "./words.js";

const POLL_MS = 1000;
const LOST_AFTER_S = 4;
const TIMEOUT_MS = 10000;
const MANY_WELLS = 20;

let view = null;
// The wall clock, unlike performance.now(), runs on while a laptop sleeps.
let heardAt = Date.now();
let failed = false;

async function get(name) {
  const response = await fetch(`api/${name}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`api/${name} answered ${response.status}`);
  return response.json();
}

/** The status names the revision of each other document, and only a changed one is fetched. */
async function fetchView() {
  const status = await get("status");
  const changed = Object.keys(status.revisions).filter((name) => status.revisions[name] !== view?.status.revisions[name]);
  const documents = await Promise.all(changed.map(async (name) => [name, await get(name)]));
  const next = { ...view, status, ...Object.fromEntries(documents) };
  if (changed.includes("site")) next.clock = clockFor(next.site.timezone);
  return { ...next, line: timeline(next) };
}

function warning(lost, stale, age) {
  if (lost) {
    const since = view ? ` What you see is from ${view.clock.full(view.status.time)}.` : "";
    return ["Connection lost", `The controller does not answer.${since} Trying again.`];
  }
  if (!stale) return null;
  if (!known(age)) return ["No data", "Nothing has been read from the plant yet."];
  return ["Stale data", `The last reading from the plant is ${duration(age).join(" ")} old. What you see is not the present.`];
}

function showFreshness() {
  const silence = Math.abs(Date.now() - heardAt) / 1000;
  const lost = silence > (failed ? LOST_AFTER_S / 2 : LOST_AFTER_S);
  const age = known(view?.status.data_age_s) ? view.status.data_age_s + silence : null;
  const stale = lost || Boolean(view && (view.status.stale || age > view.site.stale_after_s));
  const words = warning(lost, stale, age);
  byId("banner").hidden = !words;
  show(byId("banner"), words && [html("b", {}, `■ ${words[0]}`), " ", words[1]]);
  document.body.classList.toggle("stale", stale);
  document.body.classList.toggle("lost", lost);
  const alarms = view?.status.alarms.length;
  document.title = [words?.[0] ?? (alarms && `(${alarms})`), view?.site.name ?? "Well field"].filter(Boolean).join(" · ");
  if (view) showFigures(view, age, stale);
}

function showAll() {
  if (!view || document.hidden) return;
  document.querySelector("main").hidden = false;
  document.body.classList.toggle("many", view.site.wells.length > MANY_WELLS);
  document.body.classList.toggle("dense", view.site.pipes.length > MANY_PIPES);
  document.body.classList.toggle("advisory", view.status.requested_mode === "advisory");
  show(byId("name"), view.site.name);
  show(byId("clock"), view.clock.full(view.status.time));
  // The drawings come last: they fit the room that the rest leaves.
  for (const part of [showWords, showModel, showWells, showNetwork, showWorks, showTrends, showMap]) part(view);
}

async function poll() {
  try {
    view = await fetchView();
    showAll();
    // Only now: a page that cannot draw what it hears must not look live.
    [heardAt, failed] = [Date.now(), false];
  } catch (error) {
    if (!failed) console.warn(error);
    failed = true;
  }
  setTimeout(poll, POLL_MS);
  showFreshness();
}

new ResizeObserver(() => requestAnimationFrame(showAll)).observe(byId("map"));
document.addEventListener("visibilitychange", showAll);
setInterval(showFreshness, POLL_MS);
poll();
