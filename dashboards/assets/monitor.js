// The browser's side of a page. What is shown is named by the address's query; the server sends
// the pieces. A page that has lost its server looks alive, so the timer for that runs here.
"use strict";

const SILENCE_MS = 3500; // The server sends four times a second.
const FIRST_MESSAGE_MS = 10000;
const RELOAD_AFTER_MS = 15000; // For a connection that hangs, and never closes.
const ONLY_SUBJECT_MS = 3000; // Others may be about to join it.
const PHONE = matchMedia("(max-width: 760px)"); // As in phone.css.

const $ = (id) => document.getElementById(id);
const plotColumn = $("plots") ?? document.querySelector("main");
const page = {
  link: null,
  confirmed: 0,
  heard: performance.now(),
  closed: false,
  facts: {},
  draft: "", // The edited fields of the open settings.
  problems: new Map(),
  aloneSince: null,
  probing: false,
};

// Messages to and from the server

function tell() {
  if (!page.link || page.closed) return;
  const query = location.search.slice(1);
  const width = 20 * Math.round((plotColumn.clientWidth || innerWidth) / 20);
  const { confirmed, draft } = page;
  page.link.up = JSON.stringify({ query, confirmed, draft, width, phone: PHONE.matches, visible: !document.hidden });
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
  // An address without a subject opens whoever is alerting. The page then stays with them.
  if ("subject" in facts && !new URLSearchParams(location.search).has("subject")) show({ subject: facts.subject });
  tell();
  if ("alarms" in facts) chime(facts.alarms);
  if ("only" in facts) openOnlySubject(facts.only);
  watch();
}

function connect() {
  if (page.link) return; // fleet.js has made one.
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

// Warnings of a lost connection

function watch() {
  const silence = performance.now() - page.heard;
  const lost = page.closed || silence > (page.confirmed ? SILENCE_MS : FIRST_MESSAGE_MS);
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
  if (page.closed || hangs()) reloadOnceReachable();
}

// A page that is still loading gets longer, or on a slow link it would reload for ever.
const hangs = () => performance.now() - page.heard > (page.confirmed ? 1 : 4) * RELOAD_AFTER_MS;

function morphText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

async function reloadOnceReachable() {
  if (page.probing) return;
  page.probing = true;
  try {
    const answer = await fetch(`${document.body.dataset.prefix}/ping`, { signal: AbortSignal.timeout(3000) });
    if (answer.ok && (page.closed || hangs())) {
      sessionStorage.draft = $("marker")?.elements.text.value ?? "";
      return location.reload();
    }
  } catch {
    // Still away.
  }
  setTimeout(() => (page.probing = false), 1000);
}

function openOnlySubject(name) {
  const atRoot = location.pathname.replace(/\/$/, "") === document.body.dataset.prefix;
  page.aloneSince = name === null ? null : (page.aloneSince ?? performance.now());
  if (atRoot && name !== null && performance.now() - page.aloneSince > ONLY_SUBJECT_MS) {
    page.aloneSince = Infinity;
    location.replace(`subject?${new URLSearchParams({ subject: name })}`);
  }
}

// The view

const fieldsOf = (query) => Object.fromEntries(new URLSearchParams(query));

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  for (const menu of document.querySelectorAll(".menu[open]")) {
    if (target.closest("button, a") || !menu.contains(target)) closeMenu(menu);
  }
  if (button?.dataset.show) show(fieldsOf(button.dataset.show));
});

function closeMenu(menu) {
  if (menu.contains(document.activeElement)) menu.querySelector("summary").focus();
  menu.open = false;
}

document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape") document.querySelectorAll(".menu[open]").forEach(closeMenu);
});

document.addEventListener("input", ({ target }) => {
  if (!("view" in target.dataset)) return;
  if (target.nodeName === "SELECT") show(fieldsOf(target.value));
  else show({ [target.name]: target.value, page: "" });
});

document.addEventListener("visibilitychange", tell);
// A page that the Back button revives has lost its connection meanwhile.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

for (const input of document.querySelectorAll("input[data-view]")) {
  input.value = new URLSearchParams(location.search).get(input.name) ?? "";
}
// So that what takes the focus is never scrolled to a place under the banner.
new ResizeObserver(([{ contentRect }]) => {
  document.documentElement.style.setProperty("--top", `${contentRect.height}px`);
}).observe(document.querySelector(".top"));
new ResizeObserver(tell).observe(plotColumn);
setInterval(watch, 250);
connect();
