"""Whether a folder takes new files."""

import secrets
from pathlib import Path


def check_writable(folder: Path) -> None:
    """Raises OSError at once. On Windows, tempfile retries for hours in a folder that an ACL makes unwritable."""
    probe = folder / f".probe-{secrets.token_hex(8)}"
    probe.touch(exist_ok=False)
    probe.unlink()
