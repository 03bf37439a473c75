"""What `docker build` needs, copied out of this installation in the layout of a checkout."""

import hashlib
import shutil
from importlib.resources import files
from pathlib import Path

from greenmec.launcher.folder.run_folder import remove
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.files import writing

_FILES = ("Dockerfile", ".dockerignore", "requirements.lock")
_FOLDERS = ("analysis", "launcher", "agents", "protocol", "inputs", "offloading")


def _package() -> Path:
    return Path(str(files("greenmec"))).resolve()


def _digest(folders: list[Path]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def source_digest(context: Path) -> str:
    """Tells one version of the code from another, in a folder laid out like a checkout."""
    return _digest([context / name for name in ("greenmec", *_FOLDERS)])


def warn_if_stale(project: Path) -> None:
    """All checkouts share one image name, so the image may be another's, or an older one."""
    if not all((project / name).is_dir() for name in ("greenmec", "agents")):
        return
    ours, theirs = ([root / name for name in _FOLDERS] for root in (_package(), project))
    if _digest(ours) != _digest(theirs):
        warn("the image was built from other code than this folder's: pass --build to rebuild it")


def write_image_sources(target: Path) -> None:
    package = _package()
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
