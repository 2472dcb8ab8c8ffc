// The browser's side of a page. What is shown is named by the address's query; the server sends
// the pieces. A page that has lost its server looks alive, so the watch on that is kept here.
"use strict";

const SILENCE_MS = 3500; // The server speaks four times a second.
const FIRST_WORD_MS = 10000;
const RELOAD_AFTER_MS = 15000; // For a connection that hangs, and never closes.
const CHIME_MS = 15000;
const ONLY_SUBJECT_MS = 3000; // Others may be about to join it.

const $ = (id) => document.getElementById(id);
const page = {
  link: null,
  confirmed: 0,
  heard: performance.now(),
  closed: false,
  facts: {},
  problems: new Map(),
  chimed: new Map(),
  aloneSince: null,
  probing: false,
};

// The line to the server

function tell() {
  if (!page.link || page.closed) return;
  const query = location.search.slice(1);
  page.link.up = JSON.stringify({ query, confirmed: page.confirmed, visible: !document.hidden });
}

function show(changes) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    if (value === "") query.delete(name);
    else query.set(name, value);
  }
  history.replaceState(null, "", `${location.pathname}?${query}`.replace(/\?$/, ""));
  tell();
}

function hear() {
  const { serial, panel, problem, parts, ...facts } = JSON.parse(page.link.down);
  page.confirmed = serial;
  page.heard = performance.now();
  Object.assign(page.facts, facts);
  if (problem) page.problems.set(panel, problem);
  else page.problems.delete(panel);
  for (const [id, html] of Object.entries(parts)) morph($(id), html);
  tell();
  if ("alarms" in facts) chime(facts.alarms);
  if ("only" in facts) openOnlySubject(facts.only);
  watch();
}

function connect() {
  const bokeh = window.Bokeh?.documents[0];
  if (!bokeh) return setTimeout(connect, 10);
  page.link = bokeh.get_model_by_name("link");
  page.link.properties.down.change.connect(hear);
  bokeh.on_event("connection_lost", () => {
    page.closed = true;
    watch();
  });
  tell();
}

// Never stale in silence

function watch() {
  const silence = performance.now() - page.heard;
  const lost = page.closed || silence > (page.confirmed ? SILENCE_MS : FIRST_WORD_MS);
  const [problem] = page.problems.values();
  const [headline, detail] = lost
    ? ["Connection lost", "These numbers are stale. The page will come back by itself."]
    : ["This page is not being updated", problem];
  const trouble = $("trouble");
  trouble.hidden = !detail;
  morphText(trouble.children[0], detail ? headline : "");
  morphText(trouble.children[1], detail ?? "");
  const state = lost ? "offline" : problem ? "failing" : (page.facts.state ?? "connecting");
  if (document.body.dataset.state !== state) document.body.dataset.state = state;
  const title = detail ? `${headline} · Entropulse` : page.facts.title;
  if (title && document.title !== title) document.title = title;
  if (lost) chime({ "connection lost": "high" });
  if (page.closed || silence > RELOAD_AFTER_MS) reloadOnceReachable();
}

function morphText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

async function reloadOnceReachable() {
  if (page.probing) return;
  page.probing = true;
  try {
    const answer = await fetch(`${document.body.dataset.prefix}/ping`, { signal: AbortSignal.timeout(3000) });
    if (answer.ok && (page.closed || performance.now() - page.heard > RELOAD_AFTER_MS)) {
      sessionStorage.draft = $("marker")?.elements.text.value ?? "";
      return location.reload();
    }
  } catch {
    // Still away.
  }
  setTimeout(() => (page.probing = false), 1000);
}

function openOnlySubject(name) {
  const atFrontDoor = location.pathname.replace(/\/$/, "") === document.body.dataset.prefix;
  page.aloneSince = name === null ? null : (page.aloneSince ?? performance.now());
  if (atFrontDoor && name !== null && performance.now() - page.aloneSince > ONLY_SUBJECT_MS) {
    page.aloneSince = Infinity;
    location.replace(`subject?${new URLSearchParams({ subject: name })}`);
  }
}

// Sound and light

let audio = null;

function chime(alarms) {
  if (audio?.state !== "running" || !localStorage.sound) return;
  const now = performance.now();
  const due = Object.keys(alarms).some((id) => now - (page.chimed.get(id) ?? -Infinity) > CHIME_MS);
  if (!due) return;
  page.chimed = new Map(Object.keys(alarms).map((id) => [id, now]));
  const priorities = Object.values(alarms);
  play(priorities.includes("high") ? 5 : priorities.includes("medium") ? 3 : 1);
}

function play(notes) {
  for (let note = 0; note < notes; note++) {
    const start = audio.currentTime + 0.24 * note;
    const tone = new OscillatorNode(audio, { frequency: note % 2 ? 660 : 880 });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.2, start, 0.01);
    volume.gain.setTargetAtTime(0, start + 0.08, 0.04);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.4);
  }
}

function applySwitches() {
  if (localStorage.sound && !audio) {
    audio = new AudioContext();
    audio.onstatechange = applySwitches;
  }
  // A browser keeps a page mute until it is touched. The button must not promise a sound then.
  const sound = !localStorage.sound ? "Sound off" : audio.state === "running" ? "Sound on" : "Tap for sound";
  $("sound").textContent = sound;
  $("sound").ariaPressed = sound === "Sound on";
  $("dim").ariaPressed = Boolean(localStorage.dim);
  document.documentElement.classList.toggle("dim", Boolean(localStorage.dim));
}

// Actions

let toastTimer;

async function act(fields) {
  let answer;
  try {
    const request = { method: "POST", body: fields, signal: AbortSignal.timeout(10000) };
    answer = await (await fetch(`${document.body.dataset.prefix}/action`, request)).json();
  } catch {
    answer = { done: false, message: "The dashboard did not answer. Reload the page, and try again." };
  }
  Object.assign($("toast"), { textContent: answer.message, className: answer.done ? "" : "failed", hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), answer.done ? 3000 : 8000);
  return answer.done;
}

const fieldsOf = (query) => Object.fromEntries(new URLSearchParams(query));

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  for (const menu of document.querySelectorAll(".menu[open]")) {
    if (button || !menu.contains(target)) menu.open = false;
  }
  if (button?.dataset.show) show(fieldsOf(button.dataset.show));
  if (button?.dataset.do) act(new URLSearchParams(button.dataset.do));
  if (button?.id === "dim") localStorage.dim = localStorage.dim ? "" : "on";
  if (button?.id === "sound") localStorage.sound = button.ariaPressed === "true" ? "" : "on";
  applySwitches();
  if (localStorage.sound) audio.resume().then(() => button?.id === "sound" && play(1));
});

document.addEventListener("input", ({ target }) => {
  if (!("view" in target.dataset)) return;
  if (target.nodeName === "SELECT") show(fieldsOf(target.value));
  else show({ [target.name]: target.value, page: "" });
});

$("marker")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = event.target.elements.text;
  const text = input.value;
  const t = new URLSearchParams(location.search).get("t") ?? "";
  input.value = "";
  const done = await act(new URLSearchParams({ action: "marker", subject: page.facts.subject, text, t }));
  if (!done) input.value ||= text;
});

document.addEventListener("visibilitychange", tell);
// A page that the Back button revives has lost its connection meanwhile.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

for (const input of document.querySelectorAll("input[data-view]")) {
  input.value = new URLSearchParams(location.search).get(input.name) ?? "";
}
if ($("marker")) $("marker").elements.text.value = sessionStorage.draft ?? "";
sessionStorage.removeItem("draft");
window.entropulse = { show };
applySwitches();
setInterval(watch, 250);
connect();
