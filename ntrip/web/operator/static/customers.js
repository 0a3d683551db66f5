// The customers' card. It asks only when the operator acts, so that no update disturbs a form.

import { $, h, show } from "./dom.js";
import { capitalised, count, duration, size } from "./words.js";
import { badge, named, table } from "./views.js";

const PER_PAGE = 10;
const PATIENCE_MS = 120000;
const NEW_USER = { name: "", mountpoints: [], groups: [], max_sessions: null, expires: null, area: null };

const form = $("customer-form");
let token, listed, chosen, typing;
let page = 1;

export function openCustomers(newToken) {
  if (token === newToken) return;
  token = newToken;
  $("customers-month").value = new Date().toISOString().slice(0, 7);
  // Nobody has asked yet, so a failure must not scroll the page down here.
  list().catch((error) => {
    show($("customers-said"), h("p", { class: "faint" }, capitalised(error.message)));
    $("customers-said").hidden = false;
  });
}

/** Leaves no customer in the document. */
export function closeCustomers() {
  token = null;
  close();
  say();
  show($("customers-list"));
}

async function call(method, path, body) {
  const asker = token;
  const answer = await fetch(`api/v1/customers/${path}`, {
    method,
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("the caster does not answer");
  });
  const content = await (answer.ok && path.startsWith("usage") ? answer.blob() : answer.json().catch(() => ({})));
  if (asker !== token) throw new Error("your login has ended");
  if (answer.ok) return content;
  throw Object.assign(new Error(content.error ?? `the answer is HTTP ${answer.status}`), { status: answer.status });
}

async function attempt(work) {
  try {
    await work();
  } catch (error) {
    say(h("p", { class: "trouble" }, capitalised(error.message)));
  }
}

function say(...lines) {
  show($("customers-said"), ...lines);
  $("customers-said").hidden = !lines.length;
  if (lines.length) $("customers-said").scrollIntoView({ block: "nearest" });
}

const pathOf = (name) => `users/${encodeURIComponent(name)}`;
const month = () => $("customers-month").value || new Date().toISOString().slice(0, 7);
const when = (time) => `${time.slice(0, 10)} ${time.slice(11, 16)}`;

async function list() {
  const search = $("customers-search").value;
  const answer = await call("GET", `users?${new URLSearchParams({ search, page, per_page: PER_PAGE })}`);
  if (search !== $("customers-search").value) return;
  listed = answer;
  const pages = Math.max(1, Math.ceil(listed.found / PER_PAGE));
  if (page > pages) return turn(pages - page);
  show($("customers-found"), count(listed.found), pages > 1 && `, page ${page} of ${pages}`);
  $("customers-previous").hidden = $("customers-next").hidden = pages === 1;
  $("customers-previous").disabled = page === 1;
  $("customers-next").disabled = page === pages;
  show($("customers-list"), table(["User", "State", "May use", "Until"], listed.users.map((user) => [
    {},
    named("button", user.name, { class: "link", "data-customer": user.name }),
    stateOf(user),
    user.mountpoints.length + user.groups.length > 0 && [
      [...user.mountpoints, ...user.groups.map((group) => `group ${group}`)].join(", "),
      user.area && h("small", {}, `in ${user.area}`),
    ],
    user.expires,
  ])));
}

function stateOf({ locked, expires, operator, connected }) {
  if (locked) return badge("bad", "locked");
  if (expires && expires < new Date().toISOString().slice(0, 10)) return badge("caution", "expired");
  return [operator && [badge("other", "operator"), " "], connected ? badge("good", `${connected} connected`) : badge("", "idle")];
}

function turn(by) {
  page += by;
  attempt(list);
}

function close() {
  chosen = null;
  form.reset();
  $("customer").hidden = true;
  for (const id of ["customer-title", "customer-activity"]) show($(id));
}

function fill(user) {
  const { name, mountpoints, max_sessions, expires, area } = form.elements;
  chosen = user;
  show($("customer-title"), user.name || "A new user");
  $("customer-naming").hidden = name.disabled = user !== NEW_USER;
  $("customer-more").hidden = user === NEW_USER;
  $("customer-fields").disabled = Boolean(user.operator);
  $("customer-operator").hidden = !user.operator;
  show($("customer-lock"), user.locked ? "Unlock" : "Lock");
  const areas = new Set([...listed.areas, user.area].filter(Boolean));
  area.replaceChildren(new Option("None of its own", ""), ...[...areas].map((one) => new Option(one, one)));
  const groups = [...new Set([...user.groups, ...listed.groups])];
  $("customer-groups").replaceChildren(...groups.map((group) => h("label", {},
    h("input", { type: "checkbox", name: "group", value: group, ...(user.groups.includes(group) && { checked: "" }) }), group,
  )));
  $("customer-grouping").hidden = !groups.length;
  name.value = user.name;
  mountpoints.value = user.mountpoints.join(" ");
  max_sessions.value = user.max_sessions ?? "";
  expires.value = user.expires ?? "";
  area.value = user.area ?? "";
  $("customer").hidden = false;
}

async function choose(name) {
  const { user, usage, sessions, refusals, changes, month: of } = await call("GET", `${pathOf(name)}?month=${month()}`);
  const part = (title, columns, rows) => rows.length > 0 && [h("h3", {}, title), h("table", {}, table(columns, rows))];
  fill(user);
  show($("customer-activity"),
    h("h3", {}, `Usage in ${of}`),
    h("p", {}, usage ? `Sessions: ${count(usage.sessions)}; ${duration(usage.seconds)}; ${size(usage.bytes)}` : "It needs a journal."),
    part("Sessions", ["Began, UTC", "Mountpoint", "From", "Served", "End"], sessions.map((one) => [
      {}, when(one.began), one.mountpoint, [one.address, h("small", {}, one.agent)],
      `${duration(one.seconds)}, ${size(one.bytes)}`, one.state === "open" ? badge("good", "open") : one.reason ?? one.state,
    ])),
    part("Refused and dropped", ["Last, UTC", "Mountpoint", "From", "Why"], refusals.map((one) => [
      {}, when(one.last), one.mountpoint, one.address, [one.reason, one.count > 1 && h("small", {}, `${count(one.count)} times`)],
    ])),
    part("Changes", ["When, UTC", "What"], changes.map((one) => [{}, when(one.time), one.text])),
  );
}

function edit(method, path, body, done) {
  const before = chosen;
  $("customer-fields").disabled = true;
  attempt(async () => {
    const { user, password, warnings } = await call(method, path, body).catch(async (error) => {
      $("customer-fields").disabled = false;
      if (error.status === 409 && before !== NEW_USER) await choose(before.name);
      throw error;
    });
    // Nothing that fails after this may replace the password.
    const report = (...more) => say(
      h("p", {}, `${user?.name ?? before.name} ${done}.`),
      password && h("p", {}, "Password: ", h("code", { id: "customer-password" }, password), h("small", {}, "It cannot be shown again.")),
      [...warnings, ...more].map((warning) => h("p", { class: "trouble" }, `Note: ${warning}`)),
    );
    if (user) fill(user);
    else close();
    await Promise.all([list(), user && choose(user.name)]).then(() => report(), (error) => report(error.message));
  });
}

form.onsubmit = (event) => {
  event.preventDefault();
  const data = new FormData(form);
  const rights = {
    mountpoints: data.get("mountpoints").split(/[\s,]+/).filter(Boolean),
    groups: data.getAll("group"),
    max_sessions: Number(data.get("max_sessions")) || null,
    expires: data.get("expires") || null,
    area: data.get("area") || null,
  };
  if (chosen === NEW_USER) return edit("POST", "users", { name: data.get("name").trim(), ...rights }, "is added");
  const changed = Object.entries(rights).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(chosen[key]));
  if (!changed.length) return say(h("p", {}, "Nothing has changed."));
  edit("PATCH", pathOf(chosen.name), { ...Object.fromEntries(changed), revision: chosen.revision }, "is changed");
};
$("customer-lock").onclick = () => edit("PATCH", pathOf(chosen.name), { locked: !chosen.locked }, chosen.locked ? "is unlocked" : "is locked");
$("customer-renew").onclick = () => {
  if (!confirm(`Give ${chosen.name} a new password? The old one stops working, and its rovers are dropped.`)) return;
  edit("POST", `${pathOf(chosen.name)}/password`, undefined, "has a new password");
};
$("customer-remove").onclick = () => confirm(`Remove ${chosen.name} for good?`) && edit("DELETE", pathOf(chosen.name), undefined, "is removed");
$("customer-close").onclick = () => {
  close();
  say();
};
$("customers-add").onclick = () => attempt(async () => {
  close();
  say();
  await list();
  fill(NEW_USER);
  form.elements.name.focus();
});
$("customers-list").onclick = ({ target }) => {
  const name = target.closest("[data-customer]")?.dataset.customer;
  if (name === undefined) return;
  say();
  attempt(async () => {
    await Promise.all([list(), choose(name)]);
    $("customer").scrollIntoView({ block: "nearest" });
  });
};
$("customers-search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => turn(1 - page), 200);
};
$("customers-previous").onclick = () => turn(-1);
$("customers-next").onclick = () => turn(1);
$("customers-month").onchange = () => chosen?.name && attempt(() => choose(chosen.name));
$("customers-usage").onclick = () => attempt(async () => {
  const href = URL.createObjectURL(await call("GET", `usage?month=${month()}`));
  h("a", { href, download: `usage-${month()}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
});
