"""What the detector has found, for the operator and the recording."""

from typing import Final

from bci_stream.artifacts.episodes import Episode
from bci_stream.artifacts.guard import Guard
from bci_stream.errors import listing
from bci_stream.files.recording.layout import Note
from bci_stream.messages import Layout
from bci_stream.protocol import Artifact, ArtifactKind
from bci_stream.service.sinks.journal import Journal

_SHOWN_S: Final = 1.5  # after an episode, so that a brief one can be read
_OFFERED_AFTER_S: Final = 3.0
_TEXTS: Final[dict[ArtifactKind, tuple[str, str]]] = {
    "muscle": ("Muscle activity at {}", "Ask the subject to relax the jaw, face and neck."),
    "pop": ("Electrode pops at {}", "Check the contact and the gel."),
    "loose": ("A loose electrode at {}", "Check the contact and the gel."),
    "movement": ("Cable or head movement at {}", "Secure the cables, and ask the subject to keep still."),
    "not_eeg": ("A signal that is not EEG, only noise or mains hum,", "Check that the cap is on and connected."),
    "emg": ("Muscle activity on the EMG channel {}", "Ask the subject to imagine the movement, and not to make it."),
    "eog": ("Eye movement on the EOG channel {}", "Ask the subject to keep the eyes still."),
}


class ArtifactNews:
    def __init__(self, guard: Guard, layout: Layout, journal: Journal, is_live: bool) -> None:
        self._guard, self._layout, self._journal, self._is_live = guard, layout, journal, is_live
        self._recent: list[Episode] = []
        self.artifact: Artifact | None = None
        self.bad_electrodes: list[str] = []
        self.problems: dict[str, str] = {}

    @property
    def troubled(self) -> list[str]:
        """The electrodes whose own contact is at fault."""
        is_contact = self.artifact is not None and self.artifact["kind"] in ("pop", "loose")
        return [*self.bad_electrodes, *(self.artifact["channels"] if self.artifact and is_contact else ())]

    def update(self, sample: int, is_last: bool = False) -> None:
        self.bad_electrodes = self._guard.detector.bad_for(_OFFERED_AFTER_S)
        oldest = sample / self._layout.decimation - _SHOWN_S * self._layout.rate_hz
        self._recent = [episode for episode in self._recent if episode.end >= oldest]
        self._recent += map(self._recorded, self._guard.take_ended(is_last))
        episodes = [*self._recent, *filter(None, (part.episode() for part in self._guard.parts))]
        self.artifact = {"kind": episodes[-1].kind, "channels": list(episodes[-1].channels)} if episodes else None
        self.problems = {self._key(episode): self._explain(episode) for episode in episodes}
        if self.bad_electrodes and self._is_live:
            self.problems[f"bad {self.bad_electrodes}"] = (
                f"{listing(self.bad_electrodes)} stays bad. Mend it, drop it in the console, or let "
                "artifacts.drop_after_s drop such electrodes."
            )

    def _recorded(self, episode: Episode) -> Episode:
        start, end = (self._layout.decimation * count for count in (episode.start, episode.end))
        self._journal.add(
            Note("artifact", {"kind": episode.kind, "channels": episode.channels, "start": start, "end": end})
        )
        return episode

    def _key(self, episode: Episode) -> str:
        return f"{episode.kind} {episode.channels[0]}" if episode.kind in ("pop", "loose") else episode.kind

    def _explain(self, episode: Episode) -> str:
        finding, advice = _TEXTS[episode.kind]
        finding = finding.format(listing(episode.channels))
        if self._is_live:
            return f"{finding} holds the cursor. {advice}"
        return f"{finding} holds the cursor at {episode.start / self._layout.rate_hz:.1f} s."
