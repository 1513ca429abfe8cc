// The subject's display: the target and the cursor, at the monitor's rate.

import { DrawingReporter } from "./drawn.js";
import { Link } from "./link.js";
import { Scene } from "./scene.js";
import { Session } from "./session.js";
import { $, clamp } from "./surface.js";

const LONGEST_GLIDE_MS = 100;

const session = new Session();
const scene = new Scene($("scene"), session, draw);
const link = new Link(["cursor", "trial", "status"], { onMessage: follow, onChange });
const reporter = new DrawingReporter(session, link);
let glide = { from: [0, 0], to: [0, 0], start: 0, duration: 1 };
let scheduled = false;

/** Commands come slower than the monitor refreshes, so the cursor glides to each. It never goes beyond one. */
function positionAt(now) {
  const share = clamp((now - glide.start) / glide.duration, 0, 1);
  return share === 1 ? glide.to : glide.from.map((from, axis) => from + share * (glide.to[axis] - from));
}

function draw() {
  const position = positionAt(performance.now());
  scene.draw(position);
  const patch = $("photodiode");
  patch.hidden = !session.status?.task.photodiode;
  patch.classList.toggle("lit", scene.showsTask && session.inTrial);
  // Through a trial every frame is asked for, so that a late one is noticed.
  if (position !== glide.to || session.inTrial) schedule();
}

function schedule() {
  if (scheduled) return;
  scheduled = true;
  requestAnimationFrame(() => {
    scheduled = false;
    draw();
    reporter.frameDrawn(scene.showsTask);
  });
}

let steered = false;

function follow(topic, message) {
  session.accept(topic, message);
  if (topic === "trial") reporter.heard(message);
  const now = performance.now();
  const to = session.position;
  if (to[0] !== glide.to[0] || to[1] !== glide.to[1]) {
    const from = steered && session.phase === "feedback" ? positionAt(now) : to;
    glide = { from, to, start: now, duration: Math.min(session.cursorGapMs, LONGEST_GLIDE_MS) };
  }
  if (topic === "cursor") steered = session.phase === "feedback";
  schedule();
}

function onChange(online) {
  session.online = online;
  draw();
}

setInterval(draw, 100); // silence raises no event

function toggleFullScreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else document.documentElement.requestFullscreen();
}

let calmTimer;

function showControls() {
  document.body.classList.remove("calm");
  clearTimeout(calmTimer);
  calmTimer = setTimeout(() => document.body.classList.add("calm"), 2500);
}

// The subject touches nothing for an hour, and the screen must not go to sleep.
function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

$("full-screen").addEventListener("click", toggleFullScreen);
$("scene").addEventListener("dblclick", toggleFullScreen);
addEventListener("keydown", (event) => {
  if (event.key.toLowerCase() === "f" && !event.ctrlKey && !event.metaKey) toggleFullScreen();
});
addEventListener("pointermove", showControls);
document.addEventListener("visibilitychange", keepAwake);
showControls();
keepAwake();
