// Logging in, asking for the state while the page is in sight, and the operator's actions.

import { closeCustomers, openCustomers } from "./customers.js";
import { $, show } from "./dom.js";
import { Chart } from "./map.js";
import { monitor } from "./monitors.js";
import { source } from "./sources.js";
import * as views from "./views.js";
import { capitalised, count } from "./words.js";

const POLL_MS = 2000;
const PLOT_MS = 20000;
const PATIENCE_MS = 15000;
const RELOAD_PATIENCE_MS = 120000;
const NOTICE_MS = 6000;
const TOKEN = "epochcaster.operator";
// Each list with the prefix of its search and page in the question. One of FEW rows needs no search.
const LISTS = { rovers: "", sources: "sources_", mountpoints: "mountpoints_", uploads: "uploads_" };
const FEW = 3;

const openSources = new Set();
const asked = { search: "", page: 1, rover: "" };
let chart, state, models, timer, noticeTimer;
let histories = { points: {}, atMs: -Infinity };
let round = 0;
let wantsReveal = false;

async function call(method, path, { body, patienceMs = PATIENCE_MS } = {}) {
  const answer = await fetch(`operator/${path}`, {
    method,
    headers: { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(patienceMs),
  }).catch(() => {
    throw new Error("the caster does not answer");
  });
  if (answer.ok) return answer.json();
  const { error } = await answer.json().catch(() => ({ error: `the answer is HTTP ${answer.status}` }));
  throw Object.assign(new Error(error), { status: answer.status });
}

async function refresh(afterMs = 0) {
  const mine = ++round;
  clearTimeout(timer);
  if (document.hidden || !sessionStorage.getItem(TOKEN)) return;
  if (afterMs) {
    timer = setTimeout(refresh, afterMs);
    return;
  }
  try {
    const fresh = await call("GET", `state?${new URLSearchParams({ ...asked, ...chart?.view })}`);
    const hasNewModels = String(fresh.models) !== models;
    const fields = hasNewModels && await Promise.all(fresh.models.map((hash) => call("GET", `uplift/${hash}`)));
    if (fresh.monitors.length && performance.now() - histories.atMs > PLOT_MS) {
      histories = { points: await call("GET", "monitors"), atMs: performance.now() };
    }
    if (mine !== round) return;
    state = fresh;
    render(fields);
  } catch (error) {
    if (mine !== round) return;
    if (error.status === 401) return leave("Your login has ended. Log in again.");
    const since = state ? `This is the state of ${new Date(1000 * state.now_s).toLocaleTimeString()}, since ` : "No state: ";
    show($("offline"), `${since}${error.message}. Trying again.`);
    $("offline").hidden = false;
  }
  if (mine === round) refresh(POLL_MS);
}

function render(fields) {
  $("offline").hidden = $("login").hidden = true;
  $("service").hidden = $("parts").hidden = $("reload").hidden = $("logout").hidden = false;
  openCustomers(sessionStorage.getItem(TOKEN));
  show($("name"), state.name);
  $("logout").title = `Logged in as ${state.operator}`;
  $("reload").title = `Read the configuration of node ${state.node} again`;
  show($("reload"), state.nodes.length > 1 ? "Reload configuration of this node" : "Reload configuration");
  show($("alarms"), views.notices("alarm", state.alarms, state.alarm_count));
  show($("warnings"), views.notices("warning", state.warnings, state.warning_count));
  show($("warning-count"), state.warning_count === 1 ? "1 warning" : `${count(state.warning_count)} warnings`);
  $("warned").hidden = !state.warning_count;
  if (!chart) $("warned").open = state.warning_count <= FEW;
  show($("counts"), views.counts(state));
  show($("monitors"), state.monitors.map((one) => monitor(one, histories.points[one.name] ?? [])));
  $("watch").hidden = $("to-watch").hidden = !state.monitors.length;
  show($("sources"), state.sources.map((one) => source(one, state.sources.length <= 2 ? null : openSources.has(one.name))));
  show($("uploads"), state.uploads.map(views.upload));
  $("uploading").hidden = $("to-uploading").hidden = !state.paging.uploads.all;
  show($("mountpoints"), views.mountpoints(state.mountpoints));
  show($("rovers"), views.rovers(state, asked.rover));
  show($("refusals"), views.refusals(state));
  show($("refusals-found"), views.refusalsFound(state));
  show($("rover"), asked.rover && views.rover(state.rover, state));
  $("rover").hidden = !asked.rover;
  for (const [list, prefix] of Object.entries(LISTS)) {
    const paging = state.paging[list] ?? state.rovers;
    const search = $(`${list}-search`);
    asked[`${prefix}page`] = paging.page;
    show($(`${list}-pager`), views.pager(list, paging, search.value));
    search.hidden = paging.all <= FEW && !search.value && search !== document.activeElement;
  }

  chart ??= new Chart(state.tiles, () => refresh(200), choose);
  if (fields) chart.setFields(fields);
  models = String(state.models);
  chart.update(state);
  if (wantsReveal && state.rover) {
    $("rover").scrollIntoView({ block: "nearest" });
    if (state.rover.position) chart.reveal(state.rover.position);
  }
  wantsReveal = false;
}

function choose(id) {
  wantsReveal = true;
  ask({ rover: id });
}

function ask(change, afterMs) {
  Object.assign(asked, change);
  refresh(afterMs);
}

function tell(text, isTrouble) {
  clearTimeout(noticeTimer);
  show($("notice"), text && capitalised(text));
  $("notice").className = isTrouble ? "alarm" : "";
  $("notice").hidden = !text;
  if (!isTrouble) noticeTimer = setTimeout(() => ($("notice").hidden = true), NOTICE_MS);
}

/** Back to the login, with no rover left in the document. */
function leave(reason) {
  sessionStorage.removeItem(TOKEN);
  refresh();
  for (const id of ["rovers", "rover", "refusals"]) show($(id));
  closeCustomers();
  state = null;
  for (const id of ["service", "parts", "reload", "logout", "offline"]) $(id).hidden = true;
  $("login").hidden = false;
  tell(reason, true);
}

async function act(path, done, options) {
  try {
    await call("POST", path, options);
    tell(done);
  } catch (error) {
    tell(error.message, true);
  }
  refresh();
}

$("login").onsubmit = async (event) => {
  event.preventDefault();
  try {
    const { token } = await call("POST", "login", { body: Object.fromEntries(new FormData($("login"))) });
    sessionStorage.setItem(TOKEN, token);
    $("login").reset();
    tell("");
    refresh();
  } catch (error) {
    tell(error.message, true);
  }
};
$("logout").onclick = () => {
  call("POST", "logout").catch(() => {}); // the token is thrown away here whatever the caster says
  leave("");
};
$("reload").onclick = () => act("reload", "The configuration is reloaded.", { patienceMs: RELOAD_PATIENCE_MS });
$("notice").onclick = () => tell("");
for (const [list, prefix] of Object.entries(LISTS)) {
  $(`${list}-search`).oninput = ({ target }) => ask({ [`${prefix}search`]: target.value, [`${prefix}page`]: 1 }, 200);
  $(`${list}-pager`).onclick = ({ target }) => {
    if (target.dataset.step) ask({ [`${prefix}page`]: Math.max(1, asked[`${prefix}page`] + Number(target.dataset.step)) });
  };
}
$("service").onclick = ({ target }) => {
  const { rover, disconnect, source: toggled } = target.closest("[data-rover], [data-disconnect], [data-source]")?.dataset ?? {};
  if (toggled) {
    if (!openSources.delete(toggled)) openSources.add(toggled);
    render();
  }
  if (rover !== undefined && !(target.closest("td") && String(getSelection()))) choose(rover);
  if (disconnect && confirm(`Disconnect ${views.nameOf(state.rover)}? It may connect again.`)) {
    act(`rovers/${encodeURIComponent(disconnect)}/disconnect`, "The rover is disconnected.");
  }
};
document.onvisibilitychange = () => refresh();

if (sessionStorage.getItem(TOKEN)) refresh();
else leave("");
