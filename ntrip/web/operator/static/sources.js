// A source: its state, its last hour, and on request its messages.

import { h } from "./dom.js";
import { badge, named, small } from "./views.js";
import { count, duration, rate, size } from "./words.js";

const TONES = { live: "good", "on demand": "", silent: "bad", unfit: "bad", "not connected": "bad" };
const MINUTES = { l: ["good", "live"], r: ["resting", "not needed"], m: ["caution", "some trouble"], d: ["bad", "no usable data"], " ": ["", "no record"] };

/** With `isOpen` null, its details always show. */
export function source(one, isOpen) {
  const errors = `${count(one.crc_errors)} CRC ${one.crc_errors === 1 ? "error" : "errors"}`;
  const title = isOpen === null
    ? named("strong", one.name)
    : named("button", one.name, { class: "link", "data-source": one.name, "aria-expanded": isOpen });
  return h("li", {},
    h("div", { class: "bar" }, title, badge(TONES[one.state], one.state)),
    one.problem && h("p", { class: "trouble" }, one.problem),
    one.last_hour ? lastHour(one.last_hour) : small(`Its last hour is on the page of node ${one.node}`),
    isOpen !== false && [
      small(one.type, one.node && `on ${one.node}`, one.station_id !== null && `station ${one.station_id}`,
        one.age_s === null ? "no data yet" : `age ${duration(one.age_s)}`,
        one.sessions > 0 && `sessions: ${count(one.sessions)}`, one.failures > 0 && `failures: ${count(one.failures)}`),
      one.bytes > 0 && small(size(one.bytes), `${count(one.frames)} frames`, errors),
      h("p", { class: "messages" }, Object.entries(one.periods_s).map(([n, s]) => h("span", {}, h("b", {}, n), ` ${rate(s)}`))),
    ]);
}

function lastHour(letters) {
  const [known, troubled] = [/[^ ]/g, /[md]/g].map((pattern) => letters.match(pattern)?.length ?? 0);
  const verdict = !known ? "no record yet" : troubled ? `trouble in ${troubled} of ${known} min` : `no trouble in ${known} min`;
  const minutes = [...letters].map((letter, index) => {
    const [tone, meaning] = MINUTES[letter];
    return h("i", { class: tone, title: `${letters.length - 1 - index} min ago: ${meaning}` });
  });
  return [
    h("div", { class: "hour", "aria-hidden": "true" }, minutes),
    h("small", { class: "bar" }, h("span", {}, `Last hour: ${verdict}`), h("span", {}, "now")),
  ];
}
