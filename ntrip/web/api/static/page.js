// Sending the points, and showing the answer.

import { chooseTask, describeSystems, offerSystems, systemName } from "./systems.js";
import { showTable } from "./table.js";
import { byId, element, english, offerLanguages, phrase, say } from "./text.js";

const form = byId("form");
const WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const SAME_FORMAT = "application/octet-stream";
let fileLimit = Infinity;
let running = new AbortController();
let epochIsExamples = false;
let hasAnswered = false;

function fillList(id, items) {
  byId(id).replaceChildren(...items.map((parts) => element("li", ...[parts].flat())));
  byId(id).hidden = items.length === 0;
}

// A result must never stand beside input that it did not come from.
function clearAnswer() {
  running.abort();
  showStatus();
  byId("result").hidden = true;
  showTable(null);
  fillList("problems", []);
  offerChoices([]);
  for (const field of form.elements) field.removeAttribute("aria-invalid");
}

function showStatus(...parts) {
  byId("status").replaceChildren(...parts);
  byId("status").classList.toggle("busy", parts[0]?.dataset.word === "working");
}

function showProblems(errors) {
  fillList("problems", errors.map(({ line, message }) => [line ? phrase("line", { line }) : "", english(message)]));
  for (const { field, line } of errors) if (!line) form.elements[field]?.setAttribute("aria-invalid", "true");
}

const showOwnProblem = (key, values) => fillList("problems", [phrase(key, values)]);
const showWarnings = (texts) => fillList("warnings", texts.map((text) => [phrase("warning"), english(text)]));

// A question or a warning names the options that answer it. Here each is a button.
function offerChoices(messages) {
  const options = messages.flatMap((text) => [...text.matchAll(/--(columns|sheet) (?:"([^"]+)"|([^\s";]*[^\s";.,]))/g)]);
  const choices = new Map(options.map(([, field, inQuotes, bare]) => [inQuotes ?? bare, field]));
  const buttons = [...choices].filter(([value]) => !/NAME|=$/.test(value) || /^(epoch|H)=$/.test(value)).map(([value, field]) => {
    const button = Object.assign(say(element("button"), "use", { value }), { type: "button", className: "quiet" });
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

function showResult(answer, name, post) {
  const isGeodata = "file" in answer;
  const stem = `${name.replace(/\.[^.]*$/, "")}_${answer.to}`;
  const link = byId("download");
  URL.revokeObjectURL(link.href);
  if (isGeodata) {
    showStatus(phrase("doneFile", { format: answer.format, to: answer.to }));
    link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(answer.file), (byte) => byte.charCodeAt(0))]));
  } else {
    const shown = answer.preview.length - 1;
    const good = answer.rows - answer.failed;
    showStatus(
      phrase(answer.rows === 1 && good ? "doneOne" : "done", { good, all: answer.rows, to: answer.to }), " ",
      shown < answer.rows ? phrase("firstOnly", { shown }) : "",
    );
    showTable(answer);
    // The byte-order mark makes Excel read accents correctly.
    link.href = URL.createObjectURL(new Blob(["\ufeff", answer.csv], { type: "text/csv" }));
  }
  link.download = stem + (answer.suffix ?? ".csv");
  say(link, "download", { format: isGeodata ? answer.format : "CSV" });
  // A spreadsheet that opens CSV makes 7 of the name 007; in a workbook it stays text.
  byId("workbook").onclick = () => save(post, WORKBOOK, `${stem}.xlsx`);
  byId("workbook").hidden = byId("preview").hidden = isGeodata;
  byId("same").onclick = () => save(post, SAME_FORMAT, stem + answer.same_format);
  say(byId("same"), "same", { format: answer.format });
  byId("same").hidden = !answer.same_format;
  fillList("notes", [...answer.models.map((model) => `${model.role}: ${model.description}`), ...answer.notes]);
  showWarnings(answer.warnings);
  byId("provisional").hidden = !answer.provisional;
  byId("result").hidden = answer.rows === answer.failed;
}

async function save(post, type, name) {
  const link = Object.assign(element("a", ""), { download: name });
  try {
    const response = await post(type);
    if (response.headers.get("Content-Type") !== type) return showProblems((await response.json()).errors);
    const warnings = JSON.parse(response.headers.get("Epochcaster-Warnings") ?? "[]");
    if (warnings.length) showWarnings(warnings);
    link.href = URL.createObjectURL(await response.blob());
    link.click();
    URL.revokeObjectURL(link.href);
  } catch (error) {
    if (error.name !== "AbortError") showOwnProblem("noAnswer");
  }
}

async function transform() {
  clearAnswer();
  const file = byId("file").files[0];
  const body = file ?? new Blob([byId("points").value.trimEnd()]);
  if (body.size === 0 && !file) {
    byId("points").setAttribute("aria-invalid", "true");
    return showOwnProblem("noPoints");
  }
  if (body.size > fileLimit) return showOwnProblem("tooLarge", { limit: fileLimit / 1e6 });
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value.trim()));
  for (const side of ["from", "to"]) query.set(side, systemName(side));
  if (file) query.set("filename", file.name.slice(-100));
  const { signal } = (running = new AbortController());
  showStatus(phrase("working"));
  byId("status").scrollIntoView({ block: "nearest" });
  const post = (Accept) =>
    fetch(`api/v1/transform?${query}`, { method: "POST", headers: { "Content-Type": SAME_FORMAT, Accept }, body, signal });
  try {
    const response = await post("application/json");
    const answer = await response.json();
    showStatus();
    showProblems(answer.errors);
    if (answer.failed > answer.errors.length) byId("problems").append(element("li", phrase("moreCauses")));
    if (answer.to) showResult(answer, file?.name ?? "points", post);
    offerChoices([...answer.errors.map((error) => error.message), ...(answer.warnings ?? [])]);
  } catch {
    if (signal.aborted) return;
    showStatus();
    showOwnProblem("noAnswer");
  }
  byId("answer").scrollIntoView({ block: "nearest" });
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
    if (target.id === "task" && target.value) chooseTask(target.value);
    if (target.matches("#points, .pair select")) leaveExample();
    if (target.id === "points") forgetAnswers();
    clearAnswer();
    if (target.id !== "task") describeSystems();
  });
  byId("points").addEventListener("input", () => (byId("file").value = ""));
  byId("file").addEventListener("change", takeFile);
  byId("example").addEventListener("click", () => {
    const task = byId("task").value || byId("task").options[0].value;
    form.reset();
    const { points, epoch } = chooseTask(task);
    byId("from_epoch").value = epoch;
    epochIsExamples = true;
    byId("points").value = points;
    transform();
  });
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      if (event.dataTransfer.files.length > 1) return showOwnProblem("oneFile");
      byId("file").files = event.dataTransfer.files;
      takeFile();
    });
  }
}

async function start() {
  const offer = await (await fetch("api/v1/systems")).json();
  if (offer.errors) return showProblems(offer.errors);
  offerSystems(offer);
  byId("model").append(...offer.models.map((name) => new Option(name)));
  byId("model-choice").hidden = offer.models.length < 2;
  fileLimit = offer.limits.body_bytes;
  listen();
  byId("fields").disabled = false;
}

offerLanguages(() => {
  describeSystems();
  showTable();
});
start().catch(() => showOwnProblem("noService")).finally(() => (byId("loading").hidden = true));
