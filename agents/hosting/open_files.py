"""The limit on open files, against which every connection counts."""

import os
import resource
from contextlib import suppress

from greenmec.offloading.basics.errors import InputError


def allow_open_files(more: int, purpose: str) -> None:
    """Raise this process's soft limit so far that it can open `more`, with room to spare."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = more
    with suppress(OSError):
        needed += len(os.listdir("/dev/fd"))  # noqa: PTH208
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(
            f"{purpose} needs about {needed:,} open files, and the hard limit is {hard:,}: raise "
            "it (ulimit -n, or LimitNOFILE under systemd), or use fewer MVNOs and InPs"
        )
    wanted = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
