// The operator's console. It may share a processor with the service, so panels draw together, and only on new data.

import { ActivityPanel } from "./activity.js";
import { Controls } from "./controls.js";
import { DipolePanel } from "./dipole.js";
import { EegPanel } from "./eeg.js";
import { ElectrodePanel } from "./electrodes.js";
import { LearnerPanel } from "./learner.js";
import { Link } from "./link.js";
import { DropOffers } from "./offers.js";
import { Readouts } from "./readouts.js";
import { Rhythms } from "./rhythms.js";
import { Scene } from "./scene.js";
import { Session } from "./session.js";
import { SpectraPanel } from "./spectra.js";
import { StudyPanel } from "./study.js";
import { $ } from "./surface.js";

const PAINT_EVERY_MS = 90;
const SLOW_PANELS_EVERY_MS = 380;

const session = new Session();
const rhythms = new Rhythms();
const link = new Link(["cursor", "trial", "status", "eeg", "activity", "dipole"], { onMessage, onChange });
const controls = new Controls(session, link, paint);
const study = new StudyPanel(session, controls);
const scene = new Scene($("scene"), session, paint);
const readouts = new Readouts(session, paint);
const eeg = new EegPanel(paint);
const electrodes = new ElectrodePanel(controls, (label) => eeg.highlight(label));
const offers = new DropOffers(controls);
const learner = new LearnerPanel(controls);
const spectra = new SpectraPanel(rhythms, paint);
const activity = new ActivityPanel(rhythms, session, paint);
const dipole = new DipolePanel(paint);
let paintedAt = 0;
let slowPaintedAt = 0;

function onMessage(topic, message) {
  const known = session.status !== null;
  session.accept(topic, message);
  if (topic === "eeg") eeg.accept(message);
  else if (topic === "dipole") dipole.accept(message);
  else if (topic === "activity") rhythms.accept(message, session.valid);
  else if (topic === "status") {
    electrodes.accept(message);
    learner.accept(message);
    offers.accept(message.bad_electrodes);
    eeg.acceptChannels(message.channels);
  }
  // Just after a command, the service has the longest to go before it needs the processor again.
  const due = topic === "cursor" && performance.now() - paintedAt >= PAINT_EVERY_MS;
  if (due || (topic === "status" && !known)) paint();
}

function onChange(online) {
  session.online = online;
  if (online) {
    dipole.hide();
    activity.loadCortex();
  }
  paint();
}

function paint() {
  paintedAt = performance.now();
  readouts.draw(controls.failure);
  if (document.hidden) return;
  controls.draw();
  study.draw();
  scene.draw();
  const refresh = paintedAt - slowPaintedAt >= SLOW_PANELS_EVERY_MS;
  if (refresh) slowPaintedAt = paintedAt;
  if (eeg.draw() || refresh) readouts.drawVelocity();
  spectra.draw(refresh);
  activity.draw(refresh);
  dipole.draw();
}

setInterval(() => performance.now() - paintedAt > 150 && paint(), 200); // when no commands come
document.addEventListener("visibilitychange", paint);
