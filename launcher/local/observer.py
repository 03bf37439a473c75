"""What a run tells whoever is watching it."""

from typing import Any


class Observer:
    """Silent. Subclass it to show progress."""

    def note(self, text: str) -> None:
        """Something worth a line of its own."""

    def progress(self, row: dict[str, Any]) -> None:
        """The latest row of the history, a few times a second at most."""
