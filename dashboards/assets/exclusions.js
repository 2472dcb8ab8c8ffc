// Dragging out a stretch that studies are to leave out: after its button, or with Shift held.
// It takes over the drag that plots.js has begun, and that would otherwise zoom.
"use strict";

const isExcluding = () => $("exclude").ariaPressed === "true";

function setExcluding(on) {
  $("exclude").ariaPressed = on;
  $("exclude").textContent = on ? "Drag across a trend…" : "Exclude a stretch";
}

$("exclude").addEventListener("click", () => setExcluding(!isExcluding()));
document.addEventListener("keydown", ({ key }) => key === "Escape" && setExcluding(false));

window.addEventListener("pointerup", ({ clientX, shiftKey }) => {
  const wanted = isExcluding() || (shiftKey && !("viewer" in document.body.dataset));
  if (!drag || !wanted || Math.abs(clientX - drag.from) < LEAST_DRAG_PX) return;
  const times = [drag.from, clientX].map((x) => timeAt(rangeOf(drag.plot), shareAt(drag.plot, x)));
  endDrag();
  setExcluding(false);
  act(new URLSearchParams({ action: "exclude", subject: page.facts.subject, start: Math.min(...times), end: Math.max(...times) }));
}, true);
