// The words that replace the task on the subject's screen. The task's `words` give them in another language.

const BRIEF_FAULT_MS = 400; // a shorter fault only hollows the cursor, since a flashing sign would distract

const HINTS = { muscle: "Relax your jaw and face", eog: "Keep your eyes still", loose: "One moment", pop: "One moment" };

export const percent = (share) => `${Math.round(100 * share)}%`;
export const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

/** The task stays on the screen then: the signal is not lost, and the subject can put it right. */
const isHeldByArtifact = ({ signal, status }) => signal === "invalid" && (status.artifact?.kind ?? "not_eeg") !== "not_eeg";

export function hintFor(session) {
  if (!session.status || !isHeldByArtifact(session) || performance.now() - session.validAt < BRIEF_FAULT_MS) return null;
  return session.status.task.words?.relax ?? HINTS[session.status.artifact.kind] ?? "Relax and keep still";
}

export function signFor(session) {
  const { signal, phase, score, status } = session;
  if (!status) return { title: "Waiting for the session" };
  const { words = {}, instructions } = status.task;
  const say = (key, title, detail) => (key in words ? { title: words[key] } : { title, detail });
  const finished = phase === "idle" && score.trials > 0;
  if (finished && (signal === "ended" || signal === "good" || !session.reachable)) return scoreSign(session);
  if (signal === "ended") return say("session_ended", "The session has ended");
  const { study } = status;
  if (study && phase === "idle" && !finished && session.reachable) {
    const step = study.steps[study.step - 1];
    if (!step) return say("session_ended", "The session has ended");
    if (step.kind === "break" || step.kind === "calibrate") {
      const remaining = study.remaining_s === null ? "" : clock(study.remaining_s);
      return { ...say("break", "Break"), detail: [instructions, remaining].filter(Boolean).join("\n\n") };
    }
  }
  if (signal === "waiting") return say("waiting", "Waiting for the signal");
  if (phase === "idle" && instructions && !finished && session.reachable) {
    return { detail: instructions, style: "instructions" };
  }
  if (signal === "warming_up") return say("getting_ready", "Getting ready", "Relax and keep still");
  const brief = signal === "invalid" && performance.now() - session.validAt < BRIEF_FAULT_MS;
  if (signal !== "good" && !brief && !isHeldByArtifact(session)) return { ...say("signal_lost", "Signal lost", "Relax and wait"), style: "lost" };
  if (finished) return scoreSign(session);
  if (phase === "idle") return say("ready", "Ready");
  if (phase === "paused") return say("paused", "Paused");
  return null;
}

function scoreSign({ score, status }) {
  const scored = status.task.show_cursor && score.accuracy !== null;
  const title = status.task.words?.end_of_run;
  if (title) return { title, detail: scored ? `${score.hits} / ${score.trials} (${percent(score.accuracy)})` : "" };
  const trials = `${score.trials} ${score.trials === 1 ? "trial" : "trials"}`;
  const hits = `${score.hits} ${score.hits === 1 ? "hit" : "hits"}`;
  return { title: "End of run", detail: scored ? `${hits} in ${trials} (${percent(score.accuracy)})` : trials };
}
