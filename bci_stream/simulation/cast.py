"""Who is simulated, for this process or for a child."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bci_stream.simulation.subject import Subject


@dataclass(frozen=True)
class Cast:
    """`seed` decides the head, and `sitting` the day's background activity."""

    skill: float
    seed: int
    artifacts: Sequence[str] = ()
    sitting: int = 0

    def subject(self) -> "Subject":
        from bci_stream.simulation.subject import Subject

        return Subject(self.skill, self.seed, self.sitting, self.artifacts)

    def command(self, stream: str, service: str) -> list[str]:
        """The arguments of the command that streams this subject."""
        flags = {"name": stream, "service": service, "skill": self.skill, "seed": self.seed, "sitting": self.sitting}
        artifacts = [f"--artifact={kind}" for kind in self.artifacts]
        return ["simulate", *(f"--{flag}={value}" for flag, value in flags.items()), *artifacts]
