const byId = (id) => document.getElementById(id);
const form = byId("form");
const USUAL = "LV95+CHVRF2030";
const EXAMPLE = "Zimmerwald 2602030.740 1191775.030 897.819\nChur 2759640.000 1191000.000 595.250\n";
const HINTS = {
  plane: "Zimmerwald 2602030.740 1191775.030 897.819",
  geodetic: "Zimmerwald 46.877094601 7.465273196 947.149",
  geocentric: "Zimmerwald 4331291.111 567554.822 4633127.010",
};
const WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const SAME_FORMAT = "application/octet-stream";
const systems = new Map();
let fileLimit = Infinity;
let running = new AbortController();
let epochIsExamples = false;
let hasAnswered = false;

// Users' text only ever becomes text, never markup.
function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function fillList(id, texts) {
  byId(id).replaceChildren(...texts.map((text) => element("li", text)));
  byId(id).hidden = texts.length === 0;
}

// A result must never stand beside input that it did not come from.
function clearAnswer() {
  running.abort();
  byId("status").textContent = "";
  byId("result").hidden = true;
  byId("table").replaceChildren();
  fillList("problems", []);
  offerChoices([]);
  for (const field of form.elements) field.removeAttribute("aria-invalid");
}

function showProblems(errors) {
  fillList("problems", errors.map(({ line, message }) => (line ? `Line ${line}: ${message}` : message)));
  for (const { field, line } of errors) if (!line) form.elements[field]?.setAttribute("aria-invalid", "true");
}

// A question or a warning names the options that answer it. Here each is a button.
function offerChoices(messages) {
  const options = messages.flatMap((text) => [...text.matchAll(/--(columns|sheet) (?:"([^"]+)"|([^\s";]*[^\s";.,]))/g)]);
  const choices = new Map(options.map(([, field, inQuotes, bare]) => [inQuotes ?? bare, field]));
  const buttons = [...choices].filter(([value]) => !/NAME|=$/.test(value) || /^(epoch|H)=$/.test(value)).map(([value, field]) => {
    const button = Object.assign(element("button", `Use ${value}`), { type: "button", className: "quiet" });
    button.onclick = () => {
      const input = form.elements[field];
      const roles = value.split(",").map((pair) => pair.split("=")[0]);
      const others = input.value.split(",").filter((pair) => pair.trim() && !roles.includes(pair.split("=")[0].trim()));
      input.value = field === "sheet" ? value : [...others, value].join(",");
      hasAnswered = true;
      transform();
    };
    return button;
  });
  byId("choices").replaceChildren(...buttons);
  byId("choices").hidden = buttons.length === 0;
  if (options.length) byId("reading").open = true;
}

function showTable([header, ...rows]) {
  const table = byId("table");
  // The models are named once, below the table, and the causes above it.
  const shown = [...header.keys()].filter((place) => !["model", "error"].includes(header[place]));
  table.createTHead().insertRow().append(...shown.map((place) => element("th", header[place])));
  const body = table.createTBody();
  for (const cells of rows) {
    const row = body.insertRow();
    row.classList.toggle("failed", cells.at(-1) !== "");
    for (const place of shown) {
      row.appendChild(element("td", cells[place])).dataset.label = header[place];
    }
  }
}

function showResult(answer, name, post) {
  const isGeodata = "file" in answer;
  const stem = `${name.replace(/\.[^.]*$/, "")}_${answer.to}`;
  const link = byId("download");
  URL.revokeObjectURL(link.href);
  if (isGeodata) {
    byId("status").textContent = `${answer.format} transformed to ${answer.to}.`;
    link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(answer.file), (byte) => byte.charCodeAt(0))]));
  } else {
    const shown = answer.preview.length - 1;
    byId("status").textContent =
      `${answer.rows - answer.failed} of ${answer.rows} ${answer.rows === 1 ? "point" : "points"} transformed to ${answer.to}.` +
      (shown < answer.rows ? ` The first ${shown} are shown; the download has all.` : "");
    showTable(answer.preview);
    // The byte-order mark makes Excel read accents correctly.
    link.href = URL.createObjectURL(new Blob(["\ufeff", answer.csv], { type: "text/csv" }));
  }
  link.download = stem + (answer.suffix ?? ".csv");
  link.textContent = `Download ${isGeodata ? answer.format : "CSV"}`;
  // A spreadsheet that opens CSV makes 7 of the name 007; in a workbook it stays text.
  byId("workbook").onclick = () => save(post, WORKBOOK, `${stem}.xlsx`);
  byId("workbook").hidden = byId("preview").hidden = isGeodata;
  byId("same").onclick = () => save(post, SAME_FORMAT, stem + answer.same_format);
  byId("same").textContent = `Download your ${answer.format} file with the new coordinates`;
  byId("same").hidden = !answer.same_format;
  fillList("notes", [...answer.models.map((model) => `${model.role}: ${model.description}`), ...answer.notes]);
  fillList("warnings", answer.warnings.map((text) => `Warning: ${text}`));
  byId("provisional").hidden = !answer.provisional;
  byId("result").hidden = answer.rows === answer.failed;
}

async function save(post, type, name) {
  const link = Object.assign(element("a", ""), { download: name });
  try {
    const response = await post(type);
    if (response.headers.get("Content-Type") !== type) return showProblems((await response.json()).errors);
    const warnings = JSON.parse(response.headers.get("Epochcaster-Warnings") ?? "[]");
    if (warnings.length) fillList("warnings", warnings.map((text) => `Warning: ${text}`));
    link.href = URL.createObjectURL(await response.blob());
    link.click();
    URL.revokeObjectURL(link.href);
  } catch (error) {
    if (error.name !== "AbortError") showProblems([{ message: "The service did not answer. Try again." }]);
  }
}

async function transform() {
  clearAnswer();
  const file = byId("file").files[0];
  const body = file ?? new Blob([byId("points").value.trimEnd()]);
  if (body.size === 0 && !file) {
    return showProblems([{ field: "points", message: "Type a point, or choose a file." }]);
  }
  if (body.size > fileLimit) {
    return showProblems([{ message: `The limit is ${fileLimit / 1e6} MB; split the file, or use epochcaster transform.` }]);
  }
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value.trim()));
  if (file) query.set("filename", file.name.slice(-100));
  const { signal } = (running = new AbortController());
  byId("status").textContent = "Working…";
  const post = (Accept) =>
    fetch(`api/v1/transform?${query}`, { method: "POST", headers: { "Content-Type": SAME_FORMAT, Accept }, body, signal });
  try {
    const response = await post("application/json");
    const answer = await response.json();
    byId("status").textContent = "";
    showProblems(answer.errors);
    if (answer.failed > answer.errors.length) byId("problems").append(element("li", "The download gives the other causes."));
    if (answer.to) showResult(answer, file?.name ?? "points", post);
    offerChoices([...answer.errors.map((error) => error.message), ...(answer.warnings ?? [])]);
  } catch {
    if (signal.aborted) return;
    byId("status").textContent = "";
    showProblems([{ message: "The service did not answer. Try again; if the file has changed, choose it anew." }]);
  }
  byId("answer").scrollIntoView({ block: "nearest" });
}

function describeSystems() {
  const [source, target] = ["from", "to"].map((id) => systems.get(byId(id).value));
  const year = (system) => system.reference_epoch?.toFixed(1);
  byId("columns").textContent = source.columns.join(", ");
  byId("points").placeholder = source.name.startsWith("LV95") || source.kind !== "plane" ? HINTS[source.kind] : "";
  byId("from_epoch").placeholder = year(source) ?? "needed";
  byId("to_epoch").placeholder = year(target) ?? "unchanged";
}

function chooseUsualSystems() {
  for (const id of ["from", "to"]) byId(id).value = systems.has(USUAL) ? USUAL : [...systems.keys()][0];
  describeSystems();
}

// The example's epoch belongs to the example's points and systems, and would move any others.
function leaveExample() {
  if (epochIsExamples) byId("from_epoch").value = "";
  epochIsExamples = false;
}

// An answer about one file's columns says nothing about the next.
function forgetAnswers() {
  if (hasAnswered) byId("chosen").value = byId("sheet").value = "";
  hasAnswered = false;
}

function takeFile() {
  leaveExample();
  forgetAnswers();
  byId("points").value = "";
  if (byId("file").files.length) transform();
}

function listen() {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    transform();
  });
  form.addEventListener("input", ({ target }) => {
    if (target.id === "from_epoch") epochIsExamples = false;
    if (["from", "to", "points"].includes(target.id)) leaveExample();
    if (target.id === "points") forgetAnswers();
    clearAnswer();
    describeSystems();
  });
  byId("points").addEventListener("input", () => (byId("file").value = ""));
  byId("file").addEventListener("change", takeFile);
  byId("example").addEventListener("click", () => {
    form.reset();
    chooseUsualSystems();
    byId("from_epoch").value = "2020.0";
    epochIsExamples = true;
    byId("points").value = EXAMPLE;
    transform();
  });
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      if (event.dataTransfer.files.length > 1) return showProblems([{ message: "Drop one file at a time; zip the parts of a Shapefile." }]);
      byId("file").files = event.dataTransfer.files;
      takeFile();
    });
  }
}

async function start() {
  const offer = await (await fetch("api/v1/systems")).json();
  if (offer.errors) return showProblems(offer.errors);
  for (const system of offer.systems) systems.set(system.name, system);
  for (const id of ["from", "to"]) byId(id).append(...[...systems.keys()].map((name) => new Option(name)));
  byId("model").append(new Option("that of the systems", ""), ...offer.models.map((name) => new Option(name)));
  byId("model-choice").hidden = offer.models.length < 2;
  fileLimit = offer.limits.body_bytes;
  chooseUsualSystems();
  listen();
  byId("go").disabled = byId("example").disabled = false;
}

start().catch(() => showProblems([{ message: "The service did not answer. Load the page again." }]));
