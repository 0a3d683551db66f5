// The service's state as elements.

import { h } from "./dom.js";
import { count, duration, signed, size, year } from "./words.js";

const UPLOAD_TONES = { sending: "good", "nothing to send": "other", "not connected": "bad" };
const MOST_SOURCES_NAMED = 4;
const MIDDLE_CELL = [5, 6, 9, 10];

export const toneOf = (fix, waiting) => (waiting ? "bad" : fix === "RTK fixed" ? "good" : "other");
export const nameOf = (rover) => rover.user ?? `anonymous ${rover.id.slice(0, 6)}`;

/** It stays in one piece. One that is too long for its place is cut, and whole in its tooltip. */
export const named = (tag, name, attributes = {}) => h(tag, { ...attributes, class: `name ${attributes.class ?? ""}`, title: name }, name);
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);
export const small = (...parts) => h("small", {}, parts.filter(Boolean).join(" · "));
const pair = (term, ...value) => [h("dt", {}, term), h("dd", {}, value)];
const folded = (title, models) => models && h("details", {}, h("summary", { class: "faint" }, title), small(models.replace(/ sha256:\w+/g, "")));

export function counts({ counts, source_states: { "on demand": _, ...states }, nodes }) {
  const [live, regular] = [states.live ?? 0, Object.values(states).reduce((sum, one) => sum + one, 0)];
  return [
    pair("Rovers", count(counts.rovers)),
    pair("RTK fixed", count(counts.fixed)),
    pair("Waiting for data", h("span", { class: counts.waiting ? "trouble" : "" }, count(counts.waiting))),
    pair("Sources live", h("span", { class: live < regular ? "trouble" : "" }, `${count(live)} of ${count(regular)}`)),
    nodes.length > 1 && pair("Nodes", count(nodes.length), small(nodes.join(", "))),
  ].map((tile) => tile && h("div", {}, tile));
}

export function notices(kind, texts, all) {
  const heading = all > texts.length ? [`The first ${texts.length} of ${count(all)} ${kind}s:`] : [];
  return [...heading, ...texts].map((text) => h("li", { class: kind }, text));
}

export function pager(list, { found, page, pages }, search) {
  const button = (step, label, sign, isEnd) =>
    h("button", { class: "quiet", "data-step": step, "aria-label": `${label} ${list}`, ...(isEnd && { disabled: "" }) }, sign);
  return [
    h("span", { class: "faint" }, count(found), search && " found", pages > 1 && `, page ${count(page)} of ${count(pages)}`),
    pages > 1 && [button(-1, "Previous", "‹", page === 1), button(1, "Next", "›", page === pages)],
  ];
}

export function upload(one) {
  return h("li", {},
    h("div", { class: "bar" }, named("strong", one.name), badge(UPLOAD_TONES[one.state] ?? "", one.state)),
    one.problem && h("p", { class: "trouble" }, one.problem),
    small(`${one.mountpoint} to ${one.url}`, one.bytes_sent > 0 && size(one.bytes_sent)));
}

export function mountpoints(all) {
  return table(["Mountpoint", "Rovers", "Serves", "Sources"], all.map((one) => [
    {},
    named("strong", one.name),
    count(one.rovers),
    [one.summary, folded("Models", one.models)],
    [
      one.sources.slice(0, MOST_SOURCES_NAMED).map((name, index) => [index > 0 && ", ", named("span", name)]),
      one.sources.length > MOST_SOURCES_NAMED && ` and ${count(one.sources.length - MOST_SOURCES_NAMED)} more`,
    ],
  ]));
}

export function rovers({ rovers, nodes }, chosenId) {
  return table(["Rover", "Mountpoint", "State", "Position", "Shift"], rovers.rows.map((one) => [
    { "data-rover": one.id, class: one.id === chosenId ? "chosen" : "" },
    [named("button", nameOf(one), { class: "link" }), small(one.agent)],
    [named("span", one.mountpoint), small(one.address, nodes.length > 1 && `on ${one.node}`)],
    condition(one),
    one.position && position(one.position),
    one.shift_m && [shift(one), one.height_grid && small(`height grid ${one.height_grid.spacing_arcsec}″`)],
  ]));
}

export function refusals({ refusals }) {
  const ago = (age_s) => `${duration(age_s)} ago`;
  return table(["Who", "Mountpoint", "Why", "When"], refusals.rows.map((one) => [
    {},
    [named("strong", one.user ?? one.address), small(one.user && one.address, one.agent)],
    one.mountpoint && named("span", one.mountpoint),
    [badge(one.kind === "refused" ? "bad" : "caution", one.kind), " ", one.reason],
    [ago(one.age_s), one.count > 1 && small(`${count(one.count)} times, first ${ago(one.first_age_s)}`)],
  ]));
}

export function refusalsFound({ refusals: { found, rows }, node, nodes }) {
  const shown = found > rows.length ? `the newest ${rows.length} of ${count(found)}` : found ? count(found) : "none";
  return nodes.length > 1 ? `${shown}, on node ${node} alone` : shown;
}

export function rover(one, { now_s, node, nodes }) {
  const close = h("button", { class: "quiet", "data-rover": "", "aria-label": "Close" }, "×");
  if (!one) return h("div", { class: "bar" }, h("h2", {}, "This rover has left"), close);
  const disconnect = h("button", { class: "danger", "data-disconnect": one.id }, "Disconnect");
  const sent = `${size(one.bytes_sent)} in ${duration(now_s - one.began_s)}`;
  const ecef = one.shift_enu_m && small(axes("XYZ", one.shift_m));
  return [
    h("div", { class: "bar" }, h("h2", {}, nameOf(one)), disconnect, close),
    h("dl", {},
      pair("State", condition(one)),
      pair("Mountpoint", named("span", one.mountpoint), ", from ", named("span", one.source)),
      one.fix && pair("Position", one.position ? position(one.position) : "not shared: see positions in [mqtt]"),
      pair("Shift", one.shift_m ? [shift(one), ecef] : one.node === node ? "none is being sent" : "none reported"),
      one.height_grid && pair("Height grid", heightGrid(one.height_grid)),
      one.models && pair("Models", folded("Names and versions", one.models)),
      pair("Agent", one.agent || "none"),
      pair("Session", one.id, small(one.address, nodes.length > 1 && `on ${one.node}`, sent))),
  ];
}

export function table(columns, rows) {
  const cell = (content, index) => h("td", { "data-label": columns[index] }, content && h("div", {}, content));
  return [
    rows.length > 0 && h("thead", {}, h("tr", {}, columns.map((name) => h("th", {}, name)))),
    h("tbody", {}, rows.map(([attributes, ...cells]) => h("tr", attributes, cells.map(cell)))),
  ];
}

function condition({ fix, waiting, doubt, gga_problem }) {
  const isTold = gga_problem && `${waiting} ${doubt}`.includes(gga_problem);
  const notes = [doubt, gga_problem && !isTold && `A GGA came, but ${gga_problem}`].map((text) => text && small(text));
  if (waiting) return [badge("bad", waiting), notes, fix && small(fix)];
  if (doubt) return [badge("caution", "in doubt"), notes, fix && small(fix)];
  return [fix ? badge(toneOf(fix), fix) : badge("", gga_problem ? "no position" : "no GGA"), notes];
}

function position(at) {
  const place = at.east_m === null
    ? `${at.lat_deg.toFixed(8)}°, ${at.lon_deg.toFixed(8)}°`
    : `E\u00a0${at.east_m.toFixed(3)} N\u00a0${at.north_m.toFixed(3)}`;
  const hasHeight = at.height_m !== null;
  const height = hasHeight && `${at.heights === "ellipsoidal" ? "h" : "H"}\u00a0${at.height_m.toFixed(3)}`;
  const frame = at.frame ? `${at.east_m === null ? at.frame : "LV95"} ${year(at.epoch)}` : "as the rover states it";
  const heights = hasHeight && (at.frame ? `${at.heights} ${year(at.height_epoch)}` : at.heights);
  return [place, " ", height, small(frame, heights, at.provisional && "provisional")];
}

function shift(one) {
  return one.shift_enu_m ? axes("ENU", one.shift_enu_m) : axes("XYZ", one.shift_m);
}

function axes(names, metres) {
  return `${metres.map((value, axis) => `${names[axis]}\u00a0${signed(1000 * value, 1)}`).join(" ")}\u00a0mm`;
}

function heightGrid({ spacing_arcsec, separations_m }) {
  const node = (value, index) => h(MIDDLE_CELL.includes(index) ? "b" : "span", {}, value.toFixed(3));
  return [
    h("div", { class: "nodes" }, separations_m.map(node)),
    small(`separations in m, ${spacing_arcsec}″ apart, north up`),
  ];
}
