"""Print the oldest version of each dependency that pyproject.toml allows, as constraints for pip."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

DEVELOPMENT_EXTRAS = ("test", "lint", "bench")


def floors(project: dict[str, Any]) -> list[str]:
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"]]
    requirements += [line for name in extras if name not in DEVELOPMENT_EXTRAS for line in extras[name]]
    pins = []
    for requirement in requirements:
        if floor := re.match(r"([\w.-]+)\s*>=\s*([\w.]+)", requirement):
            pins.append("==".join(floor.groups()))
        elif not requirement.startswith(project["name"] + "["):
            raise SystemExit(f"pyproject.toml: give {requirement!r} a floor, as in name>=1.2")
    return pins


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print(*floors(settings["project"]), sep="\n")
