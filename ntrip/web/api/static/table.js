// The first results as a table, with how far each point moved.

import { byId, element, word } from "./text.js";

const TRANSLATED = ["name", "epoch", "notation", "uncertainty_m"];
const FIGURES = ["E", "N", "H", "lat", "lon", "h", "X", "Y", "Z"];
let shown = null;

export function showTable(answer = shown) {
  shown = answer;
  const table = byId("table");
  table.replaceChildren();
  if (!answer) return;
  const [header, ...rows] = answer.preview;
  // The models are named once, below the table, and the causes above it.
  const columns = header.map((name, place) => ({
    name,
    label: TRANSLATED.includes(name) ? word(name) : name,
    cells: rows.map((cells) => cells[place]),
    className: FIGURES.includes(name) || name === "uncertainty_m" ? "figure" : "",
  })).filter(({ name }) => !["model", "error"].includes(name));
  const shifts = [["positionShift", "position_m"], ["heightShift", "height_m"]].map(([name, key]) => ({
    name,
    label: word(name),
    cells: lengths(answer.moved.map((one) => one[key]), key === "height_m"),
    className: "figure shift",
  })).filter(({ cells }) => cells.some(Boolean));
  columns.splice(columns.findLastIndex(({ name }) => FIGURES.includes(name)) + 1, 0, ...shifts);
  byId("shifts").hidden = !shifts.length;

  table.createTHead().insertRow().append(...columns.map(({ label, className }) => Object.assign(element("th", label), { className })));
  const body = table.createTBody();
  rows.forEach((cells, index) => {
    const row = body.insertRow();
    row.classList.toggle("failed", cells.at(-1) !== "");
    for (const { name, label, cells, className } of columns) {
      const cell = row.appendChild(Object.assign(element("td"), { textContent: cells[index], className }));
      Object.assign(cell.dataset, { column: name, label });
    }
  });
}

/** One unit for the whole column: millimetres, unless some are a metre or more. */
function lengths(metres, isSigned) {
  const isLarge = metres.some((one) => Math.abs(one) >= 1);
  return metres.map((one) => {
    if (one === null) return "";
    const size = isLarge ? Math.abs(one).toFixed(3) : Math.abs(1000 * one).toFixed(1);
    return `${isSigned && Number(size) ? (one < 0 ? "−" : "+") : ""}${size} ${isLarge ? "m" : "mm"}`;
  });
}
