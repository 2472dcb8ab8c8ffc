// What can be done to a plot: choose a moment, zoom by drag or wheel, and save it as a picture.
// A zoom changes the address, so that the server draws every trend afresh at the finer detail.
"use strict";

const SHORTEST_SPAN = 10; // Seconds, as in pages/view.py.
const LEAST_DRAG_PX = 8;
const WHEEL_PAUSE_MS = 300; // Turns of the wheel closer together than this are one gesture.
const WHEEL_SEND_MS = 100;

// A plot is a Bokeh figure, or else an SVG drawing that fills its element.
function viewOf(plot) {
  const id = plot.querySelector("[data-root-id]")?.dataset.rootId;
  return id && window.Bokeh?.index.find_one_by_id(id);
}

const frameOf = (plot) => viewOf(plot)?.frame.bbox ?? { left: 0, width: plot.clientWidth };

// Where a point of the screen lies along a plot's time axis, from 0 to 1.
function shareAt(plot, clientX) {
  const { left, width } = frameOf(plot);
  return Math.min(1, Math.max(0, (clientX - plot.getBoundingClientRect().left - left) / width));
}

function rangeOf(plot) {
  const { start, end } = viewOf(plot)?.model.x_range ?? plot.dataset;
  return [Number(start), Number(end)];
}

const timeAt = ([start, end], share) => start + share * (end - start);

function zoomTo([start, end]) {
  const [first, last] = page.facts.bounds;
  const span = Math.max(SHORTEST_SPAN, end - start);
  if (span >= last - first) return show({ span: "all", end: "" });
  const following = end >= last && !new URLSearchParams(location.search).has("t");
  show({ span: span.toFixed(1), end: following ? "" : ((start + end + span) / 2).toFixed(1) });
}

function timePlotOf(event) {
  const plot = event.target.closest?.(".plot.time");
  return plot && page.facts.bounds && rangeOf(plot).every(isFinite) ? plot : null;
}

// Drag and tap

let drag = null;

function endDrag() {
  drag?.band.remove();
  drag = null;
}

document.addEventListener("pointerdown", (event) => {
  endDrag();
  const plot = timePlotOf(event);
  if (!plot || event.button !== 0 || !event.isPrimary) return;
  drag = { plot, from: event.clientX, band: Object.assign(document.createElement("div"), { className: "selection" }) };
}, true);

document.addEventListener("pointermove", ({ clientX }) => {
  if (!drag || Math.abs(clientX - drag.from) < LEAST_DRAG_PX) return;
  const { left, width } = frameOf(drag.plot);
  const [a, b] = [drag.from, clientX].map((x) => shareAt(drag.plot, x) * width);
  Object.assign(drag.band.style, { left: `${left + Math.min(a, b)}px`, width: `${Math.abs(b - a)}px` });
  if (!drag.band.isConnected) drag.plot.append(drag.band);
}, true);

document.addEventListener("pointerup", ({ clientX }) => {
  if (!drag) return;
  const { plot, from } = drag;
  endDrag();
  const [a, b] = [from, clientX].map((x) => timeAt(rangeOf(plot), shareAt(plot, x)));
  if (Math.abs(clientX - from) < LEAST_DRAG_PX) show({ t: b.toFixed(2) });
  else zoomTo([Math.min(a, b), Math.max(a, b)]);
}, true);

document.addEventListener("pointercancel", endDrag, true); // A finger has begun to scroll the page.

// Wheel

const wheel = { range: null, turned: -Infinity, scrolled: -Infinity, timer: null };

document.addEventListener("wheel", (event) => {
  const plot = timePlotOf(event);
  const now = performance.now();
  // A scroll of the page carries on over a plot.
  if (!plot || !event.deltaY || now - wheel.scrolled < WHEEL_PAUSE_MS) return void (wheel.scrolled = now);
  const continuing = now - wheel.turned < WHEEL_PAUSE_MS;
  const [start, end] = continuing ? wheel.range : rangeOf(plot);
  const [first, last] = page.facts.bounds;
  if (!continuing && event.deltaY > 0 && end - start >= 0.98 * (last - first)) return void (wheel.scrolled = now);
  event.preventDefault();
  const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 33 * event.deltaY;
  const span = Math.min(last - first, Math.max(SHORTEST_SPAN, (end - start) * 2 ** (pixels / 300)));
  const share = shareAt(plot, event.clientX);
  const from = timeAt([start, end], share) - share * span;
  Object.assign(wheel, { range: [from, from + span], turned: now });
  wheel.timer ??= setTimeout(() => {
    wheel.timer = null;
    zoomTo(wheel.range);
  }, WHEEL_SEND_MS);
}, { passive: false, capture: true });

// Saving. A card's title, key and numbers are HTML, so they are painted in beside its plots.

const CAPTION_PX = 30;

function paintWords(pen, card) {
  const walker = document.createTreeWalker(card, NodeFilter.SHOW_TEXT);
  const range = document.createRange();
  while (walker.nextNode()) {
    const { currentNode: node } = walker;
    const parent = node.parentElement;
    if (parent.closest('.save, .explain, #trial, .choice select, .choice [aria-pressed="false"]')) continue;
    const style = getComputedStyle(parent);
    Object.assign(pen, {
      font: `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`,
      letterSpacing: style.letterSpacing === "normal" ? "0px" : style.letterSpacing,
      fillStyle: style.color,
    });
    for (const { 0: word, index } of node.data.matchAll(/\S+/g)) {
      range.setStart(node, index);
      range.setEnd(node, index + word.length);
      const box = range.getBoundingClientRect();
      if (box.width) pen.fillText(word, box.left, box.top + pen.measureText(word).fontBoundingBoxAscent, box.width);
    }
  }
}

function paintSwatch(pen, swatch) {
  const { left, top, width, height } = swatch.getBoundingClientRect();
  const style = getComputedStyle(swatch);
  pen.save();
  pen.globalAlpha = style.opacity;
  if (parseFloat(style.borderTopWidth)) {
    const [dash, space] = { dashed: [6, 4], dotted: [2, 2] }[style.borderTopStyle] ?? [width, 0];
    pen.fillStyle = style.borderTopColor;
    for (let x = 0; x < width; x += dash + space) pen.fillRect(left + x, top, dash, height);
  } else {
    const colours = style.backgroundImage.match(/rgba?\(.*?\)/g) ?? [style.backgroundColor];
    pen.fillStyle = pen.createLinearGradient(left, 0, left + width, 0);
    colours.forEach((colour, i) => pen.fillStyle.addColorStop(i / (colours.length - 1 || 1), colour));
    pen.fillRect(left, top, width, height);
  }
  pen.restore();
}

function paintPath(pen, element) {
  const { fill, stroke, strokeWidth, strokeDasharray, opacity } = getComputedStyle(element);
  const path = new Path2D();
  path.addPath(new Path2D(element.getAttribute("d")), element.getScreenCTM());
  pen.save();
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: parseFloat(strokeWidth), lineJoin: "round", globalAlpha: opacity });
  pen.setLineDash(strokeDasharray.match(/[\d.]+/g) ?? []);
  if (fill !== "none") pen.fill(path);
  if (stroke !== "none") pen.stroke(path);
  pen.restore();
}

function saveCard(card, name) {
  const box = card.getBoundingClientRect();
  const scale = Math.max(2, devicePixelRatio);
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: box.width * scale, height: (box.height + CAPTION_PX) * scale });
  const pen = canvas.getContext("2d");
  pen.fillStyle = getComputedStyle(card).backgroundColor;
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(scale, scale);
  Object.assign(pen, { font: "600 13px Inter, sans-serif", fillStyle: getComputedStyle(document.body).color });
  pen.fillText(page.facts.caption, 16, 22, box.width - 32);
  pen.translate(-box.left, CAPTION_PX - box.top);
  for (const plot of card.querySelectorAll(".plot")) {
    const { left, top, width, height } = plot.getBoundingClientRect();
    if (width && viewOf(plot)) pen.drawImage(viewOf(plot).export("png", true).canvas, left, top, width, height);
  }
  for (const path of card.querySelectorAll(".sketch path")) paintPath(pen, path);
  for (const swatch of card.querySelectorAll(".key i")) paintSwatch(pen, swatch);
  paintWords(pen, card);
  canvas.toBlob((picture) => {
    const metric = card.querySelector(":is(.big, .title) [data-metric]")?.dataset.metric ?? name;
    const stem = `${page.facts.subject}-${page.facts.channel}-${metric}`.replace(/[^\p{L}\p{N}-]+/gu, "_");
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(picture), download: `${stem}.png` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 10000);
  });
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest(".save");
  if (button) saveCard(button.closest(".card"), button.dataset.name);
});
