// Choosing the two systems: as a common task, or by position and height apart.

import { byId, element, say, word } from "./text.js";

const SIDES = ["from", "to"];
// Zimmerwald's figures are swisstopo's; the point in Chur is made up.
const CHUR = "Chur 2759640.000 1191000.000 595.250";
const EXAMPLES = {
  "LV95+LN02": `Zimmerwald 2602030.740 1191775.030 897.915\n${CHUR}`,
  "LV95+CHVRF2030": `Zimmerwald 2602030.740 1191775.030 897.819\n${CHUR}`,
  "LV03+LN02": "Zimmerwald 602030.680 191775.030 897.915\nChur 759640.000 191000.000 595.250",
  LV95: `Zimmerwald 2602030.740 1191775.030 897.361\n${CHUR}`,
  CHTRS95: "Zimmerwald 46.877094601 7.465273196 947.149\nChur 46.850000000 9.530000000 650.000",
  "CHTRS95-XYZ": "Zimmerwald 4331291.111 567554.822 4633127.010",
};
// The page opens on the first that the server has the grids for, which it has if it offers what a task `needs`.
const TASKS = {
  toLhn95: { from: "LV95+LN02", to: "LV95+LHN95", needs: ["CHTRS95+LN02", "CHTRS95+LHN95"] },
  fromGnss: { from: "CHTRS95", to: "LV95+LN02", needs: ["CHTRS95+LN02"] },
  fromLv03: { from: "LV03+LN02", to: "LV95+LN02", needs: ["LV03+LN02"] },
  toDegrees: { from: "LV95", to: "CHTRS95", needs: [] },
  toEpoch: { from: "LV95+CHVRF2030", to: "LV95+CHVRF2030", needs: ["LV95+CHVRF2030"], exampleEpoch: "2020.0" },
};
// A name's pattern, its word, and the ellipsoid of its heights.
const POSITIONS = [
  [/^LV95$/, "lv95", "Bessel"],
  [/^LV03$/, "lv03", "Bessel"],
  [/^UTM32$/, "utm", "GRS80"],
  [/^CHTRS95(-XYZ)?$/, "chtrs", "GRS80"],
  [/^CH1903\+(-XYZ)?$/, "ch1903", "Bessel"],
  [/^ETRF\d+(-XYZ)?$/, "etrf", "GRS80"],
  [/^ITRF\d+(-XYZ)?$/, "itrf", "GRS80"],
  [/^LV(95|03)-NAVIGATION$/, "navigation"],
  [/^LV03-GRANIT$/, "granit"],
  [/^/, "named"],
];
const HEIGHTS = new Map([["LN02", "ln02"], ["LHN95", "lhn95"], ["CHVRF2030", "chvrf"]]);
const systems = new Map();

const option = (value, key, values) => say(new Option("", value), key, values);
const positionOf = (name) => POSITIONS.find(([pattern]) => pattern.test(name));

export function offerSystems(offer) {
  for (const system of offer.systems) systems.set(system.name, system);
  const hasHeights = (name, heights) => name.endsWith(`+${heights}`);
  const positions = offer.systems.filter(({ name }) => !offer.heights.some((heights) => hasHeights(name, heights)));
  const heights = [...new Set([...HEIGHTS.keys(), ...offer.heights])].filter((one) => offer.systems.some(({ name }) => hasHeights(name, one)));
  const groupOf = ({ name, kind }) => (["navigation", "granit"].includes(positionOf(name)[1]) ? "rough" : kind);
  for (const side of SIDES) {
    for (const key of ["plane", "geodetic", "geocentric", "rough"]) {
      const options = positions.filter((one) => groupOf(one) === key)
        .map(({ name }) => option(name, positionOf(name)[1], { name: name.replace("-NAVIGATION", "").replace("-XYZ", " (X, Y, Z)") }));
      const group = Object.assign(element("optgroup", ...options), { label: word(key) });
      group.dataset.word = key;
      byId(`${side}_position`).append(group);
    }
    byId(`${side}_height`).append(...heights.map((name) => option(name, HEIGHTS.get(name) ?? "named", { name })), new Option("", ""));
  }
  const tasks = Object.keys(TASKS).filter((key) => TASKS[key].needs.every((name) => systems.has(name)));
  byId("task").append(...tasks.map((key) => option(key, key)), option("", "ownTask"));
  chooseTask(tasks[0]);
}

/** As the service names it, such as LV95+LN02. */
export function systemName(side) {
  const [position, heights] = [byId(`${side}_position`).value, byId(`${side}_height`).value];
  return heights && systems.get(position).kind !== "geocentric" ? `${position}+${heights}` : position;
}

/** Gives the task's example. An epoch that was meant for other systems does not stay. */
export function chooseTask(key) {
  const task = TASKS[key];
  for (const side of SIDES) {
    const [position, heights = ""] = task[side].split("+");
    byId(`${side}_position`).value = position;
    byId(`${side}_height`).value = heights;
    byId(`${side}_epoch`).value = "";
  }
  describeSystems();
  return { points: EXAMPLES[task.from], epoch: task.exampleEpoch ?? "" };
}

export function describeSystems() {
  if (!systems.size) return;
  for (const side of SIDES) {
    const position = systems.get(byId(`${side}_position`).value);
    const [heights, ellipsoid] = [byId(`${side}_height`), positionOf(position.name)[2]];
    say(heights.lastChild, ellipsoid ? "ellipsoidal" : "ownHeights", { name: ellipsoid });
    heights.closest("label").hidden = position.kind === "geocentric";
    const epoch = referenceEpoch(side, position);
    byId(`${side}_epoch`).placeholder = epoch === null ? word(side === "from" ? "needed" : "unchanged") : epoch?.toFixed(1) ?? "";
  }
  const isChosen = ({ value }) => !value || SIDES.every((side) => TASKS[value][side] === systemName(side));
  byId("task").value = [...byId("task").options].find(isChosen).value;
  say(byId("columns"), "points", { columns: systems.get(byId("from_position").value).columns.join(", ") });
  byId("points").placeholder = EXAMPLES[systemName("from")]?.split("\n")[0] ?? "";
}

/** Null if there is none, and undefined if the service has not told. */
function referenceEpoch(side, position) {
  const heights = byId(`${side}_height`).value;
  const like = position.reference_epoch === null ? HEIGHTS.has(heights) && position.name : `LV95+${heights}`;
  return (systems.get(systemName(side)) ?? systems.get(like))?.reference_epoch;
}
