// The monitors: each one's verdict, and its results over time.

import { h } from "./dom.js";
import { duration, signed } from "./words.js";

const TONES = { ok: "good", starting: "caution" };
const AXES = ["east", "north", "up"];
const WIDTH = 1000;
const HEIGHT = 100;
const STEPS_MM = [1, 2, 3, 5];
const GAP_WINDOWS = 0.35;

export function monitor(one, points) {
  const facts = [
    `station ${one.source} on ${one.mountpoint}`,
    one.base && `base ${one.base}`,
    one.epochs > 0 && `${one.fixed} of ${one.epochs} epochs fixed in the last ${duration(one.window_s)}`,
  ];
  return h("li", {},
    h("div", { class: "bar" },
      h("strong", {}, one.name),
      h("span", { class: `badge ${TONES[one.state] ?? "bad"}` }, one.state),
      one.stops_serving && h("span", { class: "badge bad" }, "mountpoint stopped"),
      h("small", {}, facts.filter(Boolean).join(" · "))),
    one.state !== "ok" && h("p", { class: one.state in TONES ? "faint" : "trouble" }, one.text),
    one.suspects.map((text) => h("p", { class: "trouble" }, `This fits ${text}.`)),
    h("div", { class: "plots" }, AXES.map((axis, index) => plot(one, axis, points.map((row) => [row[0], row[index + 1]])))),
    one.warnings.map((text) => h("p", { class: "caveat" }, `Note: ${text}.`)));
}

/** The band is the limit. Each axis has its own scale, which always shows the band and all points. */
function plot(one, axis, points) {
  const limit = axis === "up" ? one.vertical_limit_mm : one.horizontal_limit_mm;
  const range = roundUp(1.2 * Math.max(limit, ...points.map(([, mm]) => Math.abs(mm ?? 0))));
  const [first, last] = [points[0]?.[0], points.at(-1)?.[0]];
  const y = (mm) => ((HEIGHT / 2) * (1 - mm / range)).toFixed(1);
  const line = points.map(([at, mm], index) => {
    const [before, beforeMm] = points[index - 1] ?? [];
    const joins = (beforeMm ?? null) !== null && at - before < GAP_WINDOWS * one.window_s;
    return mm === null ? "" : `${joins ? "L" : "M"}${((WIDTH * (at - first)) / (last - first || 1)).toFixed(1)} ${y(mm)}h0`;
  }).join("");
  const now = one[`${axis}_mm`];
  return h("figure", {},
    h("figcaption", {}, `${axis} `,
      h("b", { class: Math.abs(now) > limit ? "trouble" : "" }, now === null ? "–" : `${signed(now, 1)} mm`)),
    h("div", { class: "scale" }, [range, 0, -range].map((mm) => h("span", {}, signed(mm, 0)))),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": `${axis} in mm over time` },
      svg("path", { class: "band", d: `M0 ${y(limit)}H${WIDTH}V${y(-limit)}H0z` }),
      svg("path", { class: "zero", d: `M0 ${y(0)}H${WIDTH}` }),
      svg("path", { class: "line", d: line })),
    h("div", { class: "times" }, first && [first, last].map((at) => h("span", {}, clock(at)))));
}

function roundUp(mm) {
  const power = 10 ** Math.floor(Math.log10(Math.max(mm, 1)));
  return power * (STEPS_MM.find((step) => step * power >= mm) ?? 10);
}

function clock(unixS) {
  return new Date(1000 * unixS).toLocaleString(undefined, { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
