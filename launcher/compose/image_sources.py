"""What `docker build` needs, copied out of this installation in the layout of a checkout."""

import shutil
from importlib.resources import files
from pathlib import Path

from greenmec.launcher.folder.run_folder import remove
from greenmec.offloading.basics.files import writing

_FILES = ("Dockerfile", ".dockerignore", "requirements.lock")
_FOLDERS = ("analysis", "launcher", "agents", "protocol", "offloading")


def write_image_sources(target: Path) -> None:
    package = Path(str(files("greenmec"))).resolve()
    # A wheel carries the three files beside this module; a checkout has them at its top.
    packaged = Path(__file__).with_name("image")
    remove(target)
    with writing(target):
        skipped = shutil.ignore_patterns("__pycache__", "image", *_FOLDERS)
        shutil.copytree(package, target / "greenmec", ignore=skipped)
        for name in _FOLDERS:
            shutil.copytree(package / name, target / name, ignore=skipped)
        for name in _FILES:
            shutil.copy((packaged if packaged.is_dir() else package.parent) / name, target)
