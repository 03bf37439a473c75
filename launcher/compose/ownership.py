"""Files that a container's root writes go to the user, who could not remove them otherwise."""

import os
from contextlib import suppress
from pathlib import Path


def chown_to_user(folder: Path) -> None:
    """Give a folder, and the way to it, to whoever owns the current directory."""
    owner = Path().stat()
    for path in (*folder.parents, folder, *folder.rglob("*")):
        with suppress(PermissionError):  # some shared file systems map owners themselves
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
