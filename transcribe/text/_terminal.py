"""Whether someone is watching."""

import sys


def wants_progress(progress: bool | None) -> bool:
    """By default a progress bar shows on a terminal or in a notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return watched if progress is None else progress
