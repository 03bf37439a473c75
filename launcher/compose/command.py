"""The image's `greenmec` command. What it writes belongs to the owner of the current directory."""

import os
import sys
from pathlib import Path

from greenmec.launcher.local.forks import python_command

if __name__ == "__main__":
    owner = Path().stat()
    if os.geteuid() == 0 and owner.st_uid != 0:
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)
    command = python_command("-m", "greenmec", *sys.argv[1:])
    os.execv(command[0], command)
