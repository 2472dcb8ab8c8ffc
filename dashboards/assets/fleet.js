// A fleet's ward page has no Bokeh document. This gives monitor.js a link that asks for each drawing.
"use strict";

const POLL_MS = 400;

async function poll() {
  const asked = performance.now();
  try {
    const { query, width, phone } = JSON.parse(page.link.up);
    const address = `${document.body.dataset.prefix}/ward.json?${query}&width=${width}&phone=${+phone}`;
    const answer = await fetch(address, { signal: AbortSignal.timeout(SILENCE_MS) });
    if (answer.status === 401) return location.reload(); // It leads to the login.
    page.link.down = JSON.stringify({ serial: 1, ...(await answer.json()) });
    hear();
  } catch {
    // `watch` warns of the silence.
  }
  setTimeout(poll, Math.max(50, asked + POLL_MS - performance.now()));
}

page.link = {};
tell();
poll();
