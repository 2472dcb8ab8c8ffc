// What a page asks the monitor to do: answers to alerts, markers, a discharge, and settings.
"use strict";

let toastTimer;

// In a fleet, `home` leads to the shard.
async function act(fields, home = "") {
  let answer;
  try {
    const request = { method: "POST", body: fields, signal: AbortSignal.timeout(10000) };
    answer = await (await fetch(`${document.body.dataset.prefix}/${home}action`, request)).json();
  } catch {
    answer = { done: false, message: "The dashboard did not answer. Reload the page, and try again." };
  }
  Object.assign($("toast"), { textContent: answer.message, className: answer.done ? "" : "failed", hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), answer.done ? 3000 : 8000);
  return answer;
}

// The dialog keeps the name and the stay that it was opened for, whatever the page shows later.
function confirmed(name) {
  const dialog = $("discharge");
  dialog.querySelector("h2 span").textContent = name;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "discharge")));
}

document.addEventListener("click", async ({ target }) => {
  const { do: fields, confirm: name, home } = target.closest("button")?.dataset ?? {};
  if (!fields || (name !== undefined && !(await confirmed(name)))) return;
  const { done } = await act(new URLSearchParams(fields), home);
  if (done && name !== undefined) show({ channel: "", t: "", end: "", metric: "", settings: "" });
});

// Verdicts

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.matches(".judge")) return;
  event.preventDefault();
  const given = new URLSearchParams({ verdict: event.submitter.value, note: form.elements.note.value });
  act(new URLSearchParams(`${form.dataset.for}&${given}`));
});

// Markers

$("marker")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = event.target.elements.text;
  const text = input.value;
  const address = new URLSearchParams(location.search);
  const t = address.get("t") ?? "";
  const subject = page.facts.subject ?? address.get("subject"); // The first drawing may not have come.
  input.value = "";
  const { done } = await act(new URLSearchParams({ action: "marker", subject, text, t }));
  if (!done) input.value ||= text;
});

if ($("marker")) $("marker").elements.text.value = sessionStorage.draft ?? "";
sessionStorage.removeItem("draft");

// Settings. Only edited fields are sent, so that two people do not undo each other's changes.

function editedFields(form) {
  const edited = new URLSearchParams();
  for (const field of form.querySelectorAll(".field")) {
    const { name, value } = field.querySelector("[name]");
    const now = field.querySelector("[type=checkbox]")?.checked === false ? "off" : value;
    if (now !== field.dataset.saved) edited.set(name, now);
  }
  return edited;
}

function showProblems(form, problems) {
  for (const field of form.querySelectorAll(".field")) {
    const input = field.querySelector("[name]");
    field.querySelector(".problem").textContent = problems[input.name] ?? "";
    input.ariaInvalid = input.name in problems;
  }
  form.querySelector("[aria-invalid=true]")?.focus();
}

$("settings")?.addEventListener("input", ({ target }) => {
  page.draft = String(editedFields(target.form));
  tell();
});

$("settings")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const { done, problems } = await act(new URLSearchParams(`${form.dataset.for}&${editedFields(form)}`));
  showProblems(form, problems ?? {});
  if (done) show({ settings: "" });
});

// A form that appears or goes takes the focus, or gives it back, and its draft starts empty.
if ($("settings")) {
  new MutationObserver(() => {
    page.draft = "";
    const form = $("settings").querySelector("form");
    if (form) form.focus({ preventScroll: true });
    else if (document.activeElement === $("settings") || document.activeElement === document.body) {
      $("tools").querySelector("[data-key=settings]")?.focus({ preventScroll: true });
    }
  }).observe($("settings"), { childList: true });
}
