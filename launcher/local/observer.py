"""What a run tells whoever is watching it."""

from typing import Any


class Observer:
    """Is told how a run is going, and does nothing with it. Subclass it to show progress."""

    def note(self, text: str) -> None:
        """Is called with each piece of news that is worth a line of its own."""

    def progress(self, row: dict[str, Any]) -> None:
        """Is called with the latest row of history.csv or periods.csv, a few times a second at
        most."""
