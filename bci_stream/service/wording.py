"""The sentences in which the service reports on itself."""

from collections import Counter
from typing import Final

from bci_stream.errors import counted
from bci_stream.messages import Fault
from bci_stream.protocol import Latency, Score, StatusMessage

FAULTS: Final[dict[int, str]] = {
    Fault.FILLING: "the window is filling",
    Fault.UNIT: "the signal's scale is implausible",
    Fault.FLAT: "the signal is flat",
    Fault.RAILED: "the signal is out of range",
    Fault.MISSING: "samples are missing",
    Fault.STALE: "the samples are late",
    Fault.NO_SIGNAL: "there is no signal",
    Fault.WARMING_UP: "the normalizer is warming up",
    Fault.NO_POWER: "a control feature has no power",
    Fault.LOST: "the amplifier lost samples",
    Fault.WRONG_RATE: "the sampling rate is wrong",
    Fault.ARTIFACT: "there is an artifact",
    Fault.NOT_EEG: "the signal is not EEG",
    Fault.STEP_FAILED: "a step of your own has failed",
}


def score_sentence(run: int, score: Score) -> str:
    return f"Run {run}: {score_phrase(score)}."


def score_phrase(score: Score) -> str:
    counts = f"{counted(score['trials'], 'trial')}, {score['void']} void"
    if score["accuracy"] is None:
        if score.get("tracking_error") is None:
            return counts
        return (
            f"{counts}; tracking error {score['tracking_error']:.2f} (shuffled {score['shuffled_error']:.2f}); "
            f"correlation {score['correlation']:.2f}"
        )
    parts = [
        f"{counted(score['hits'], 'hit')} and {counted(score['misses'], 'miss', 'es')} "
        f"({score['timeouts']} of them time-outs) in {counts}",
        f"accuracy {score['accuracy']:.0%}" + (f" (chance {100 * score['chance']:.3g}%)" if score["chance"] else ""),
    ]
    if held := score.get("held"):
        parts.append(f"{held} mostly held by artifacts")
    if score["time_to_target_s"] is not None:
        parts.append(f"{score['time_to_target_s']:.1f} s to target")
    if score["bits_per_minute"] is not None:
        parts.append(f"{score['bits_per_minute']:.1f} bits a minute")
    if (rate := score.get("false_activations_per_minute")) is not None:
        parts.append(f"{rate:.1f} false activations a minute of rest")
    return "; ".join(parts)


def commands_sentence(faults: Counter[int]) -> str:
    reasons = "; ".join(f"{count} while {FAULTS[fault]}" for fault, count in faults.most_common() if fault)
    return f"{faults.total()} commands, {faults.total() - faults[0]} invalid" + (f" ({reasons})." if reasons else ".")


def latency_sentence(latency: Latency | None, late_frames: int) -> str:
    if latency is None:
        return "Latency: unknown, as the time stamps are not on this machine's LSL clock."
    return (
        f"Latency: median {latency['median_ms']:.2f} ms, p95 {latency['p95_ms']:.2f} ms, "
        f"p99 {latency['p99_ms']:.2f} ms; {late_frames} late frames."
    )


def status_line(status: StatusMessage, width: int) -> str:
    """What matters least comes last, and is left out on a narrow terminal."""
    good = sum(channel["quality"] == "good" for channel in status["channels"])
    rate, latency, score = status["measured_rate_hz"], status["latency"], status["score"]
    trials = status["task"]["trials"]
    parts = [
        status["connection"],
        "valid" if status["valid"] else "HELD",
        "recording" if status["recording"] else "not recording",
        status["phase"],
        (f"{score['trials']} of {trials} done" if trials else "")
        + (f"{', ' if trials else ''}{score['hits']} hit" if score["accuracy"] is not None else ""),
        f"{good}/{len(status['channels'])} good",
        f"{rate:.1f} Hz" if rate else "",
        f"latency {latency['median_ms']:.1f} ms" if latency else "latency unknown",
        "x {:+.2f} y {:+.2f}".format(*status["position"]),
    ]
    line = " | ".join(filter(None, parts))
    return line if len(line) <= width else line[: width + 3].rpartition(" | ")[0]
