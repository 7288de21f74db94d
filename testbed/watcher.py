"""How long work tells the user what it is doing."""

from pathlib import Path


class Watcher:
    """Hears everything and shows nothing; the commands subclass it."""

    work_folder: Path | None = None  # where a run may keep files while it lasts

    def say(self, text: str) -> None:
        """A line that should stay on the screen."""

    def progress(self, stage: str, share: float) -> None:
        """`share` of the current stage is done."""
