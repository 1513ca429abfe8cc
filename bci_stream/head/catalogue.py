"""A head by its name or its file."""

from pathlib import Path

from bci_stream.head.head_file import read_head, template_head
from bci_stream.head.model import HeadModel


def load_head(spec: str | Path = "template") -> HeadModel:
    """`template`, `sphere`, or a file made by `bci-stream head build`."""
    if spec == "template":
        return template_head()
    if spec == "sphere":
        from bci_stream.head.sphere import sphere_head

        return sphere_head()
    return read_head(Path(spec))
