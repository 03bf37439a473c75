"""Rewrites the pages, or with --check only says which of them are stale."""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

from tools.reference import pages

BANNER = "<!-- Generated from the code by `python -m tools.reference`. Do not edit. -->\n\n"


def generated() -> dict[str, str]:
    return {
        f"{name.replace('_', '-')}.md": (
            BANNER + importlib.import_module(f"{pages.__name__}.{name}").page()
        )
        for _, name, _ in pkgutil.iter_modules(pages.__path__)
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.reference", description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; exit 1 if stale")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs/reference")
    options = parser.parse_args()

    found = {path.name: path.read_text("utf-8") for path in options.out.glob("*.md")}
    wanted = generated()
    changed = [name for name, text in wanted.items() if found.get(name) != text]
    orphans = [name for name in found.keys() - wanted.keys() if found[name].startswith(BANNER)]
    if options.check:
        if stale := sorted(changed + orphans):
            sys.exit(f"Stale: {', '.join(stale)}. Run python -m tools.reference")
        return
    options.out.mkdir(parents=True, exist_ok=True)
    for name in changed:
        (options.out / name).write_text(wanted[name], "utf-8", newline="\n")
    for name in orphans:
        (options.out / name).unlink()


if __name__ == "__main__":
    main()
