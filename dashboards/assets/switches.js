// The bar's Sound and Dim buttons, and the chime.
"use strict";

// From the gravest: each note's pitch in Hz (0 is a rest), and the seconds between notes and chimes.
const CHIMES = {
  high: { notes: [988, 988, 988, 0, 988, 988, 0, 0, 988, 988, 988, 0, 988, 988], step: 0.14, every: 6 },
  medium: { notes: [660, 784, 660], step: 0.28, every: 15 },
  low: { notes: [523, 440], step: 0.4, every: 30 },
  technical: { notes: [330, 330], step: 0.2, every: 15, wave: "triangle" },
};

let audio = null;
let chimed = { ids: [], at: -Infinity };

// `alarms` has the tone of each unanswered alert, by its id. Only the gravest tone sounds.
function chime(alarms) {
  if (audio?.state !== "running" || !localStorage.sound) return;
  const tone = Object.keys(CHIMES).find((each) => Object.values(alarms).includes(each));
  if (!tone) return;
  const ids = Object.keys(alarms).filter((id) => alarms[id] === tone).map((id) => `${id} ${tone}`);
  const now = performance.now();
  if (ids.every((id) => chimed.ids.includes(id)) && now - chimed.at < 1000 * CHIMES[tone].every) return;
  chimed = { ids, at: now };
  play(CHIMES[tone]);
}

function play({ notes, step = 0, wave = "sine" }) {
  notes.forEach((frequency, place) => {
    if (!frequency) return;
    const start = audio.currentTime + step * place;
    const tone = new OscillatorNode(audio, { frequency, type: wave });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.2, start, 0.01);
    volume.gain.setTargetAtTime(0, start + 0.07, 0.03);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.4);
  });
}

function applySwitches() {
  if (localStorage.sound && !audio) {
    audio = new AudioContext();
    audio.onstatechange = applySwitches;
  }
  // A browser keeps a page mute until it is touched. The button must not promise a sound then.
  const sound = !localStorage.sound ? "Sound off" : audio.state === "running" ? "Sound on" : "Tap for sound";
  Object.assign(document.getElementById("sound"), { textContent: sound, ariaPressed: sound === "Sound on" });
  document.getElementById("dim").ariaPressed = Boolean(localStorage.dim);
  document.documentElement.classList.toggle("dim", Boolean(localStorage.dim));
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.id === "dim") localStorage.dim = localStorage.dim ? "" : "on";
  if (button?.id === "sound") localStorage.sound = button.ariaPressed === "true" ? "" : "on";
  applySwitches();
  if (localStorage.sound) audio.resume().then(() => button?.id === "sound" && play({ notes: [880] }));
});

applySwitches();
