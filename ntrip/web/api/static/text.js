// Text in the reader's language. Users' text only ever becomes text, never markup.

import { LANGUAGES, WORDS } from "./words.js";

const CODES = Object.keys(LANGUAGES);
const KEPT = "epochcaster.language";
let language = CODES[0];

export const byId = (id) => document.getElementById(id);

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function word(key, values = {}) {
  return WORDS[key][CODES.indexOf(language)].replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

/** The element keeps its key, so that it follows a change of language. */
export function say(target, key, values = {}) {
  Object.assign(target.dataset, { word: key, values: JSON.stringify(values) });
  target.textContent = word(key, values);
  return target;
}

export const phrase = (key, values) => say(element("span"), key, values);

/** What the service says is English in every language. */
export const english = (text) => Object.assign(element("span", text), { lang: "en" });

export function offerLanguages(onChange) {
  const choice = byId("language");
  const wanted = [kept((store) => store.getItem(KEPT)), ...navigator.languages.map((tag) => tag.split("-")[0].replace("gsw", "de"))];
  choice.append(...CODES.map((code) => new Option(LANGUAGES[code], code)));
  choice.value = wanted.find((code) => CODES.includes(code)) ?? language;
  choice.onchange = () => {
    kept((store) => store.setItem(KEPT, choice.value));
    translate(choice.value);
    onChange();
  };
  translate(choice.value);
}

function translate(code) {
  document.documentElement.lang = language = code;
  document.title = `${word("title")} · epochcaster`;
  byId("language").ariaLabel = word("language");
  for (const one of document.querySelectorAll("[data-word]")) {
    one[one.matches("optgroup") ? "label" : "textContent"] = word(one.dataset.word, JSON.parse(one.dataset.values ?? "{}"));
  }
}

/** A browser that blocks cookies refuses its storage too. */
function kept(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
