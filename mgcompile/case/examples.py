"""The cases that come with the package."""

from __future__ import annotations

import re
from pathlib import Path

from mgcompile.case.diagnostics import Findings
from mgcompile.case.writer import write_files
from mgcompile.errors import InputError
from mgcompile.runtime.files import PathLike

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the cases inside the package; a checkout has them beside it.
_CASES = _PACKAGE / "_cases" if (_PACKAGE / "_cases").is_dir() else _PACKAGE.parent / "cases"


def examples() -> dict[str, str]:
    """Each example's name, and a line about it."""
    names = sorted(path.parent.name for path in _CASES.glob("*/case.toml"))
    return {name: _section(name).partition("\n")[0] for name in names}


def example(name: str, folder: PathLike) -> Path:
    """Copy a bundled case into `folder`, with a note of its origin. No file there is ever replaced."""
    known = examples()
    if name not in known:
        advice = Findings().suggest(name, known) or f"; there are {', '.join(known)}"
        raise InputError(f"there is no example {name!r}{advice}")
    files = {path.name: path.read_bytes() for path in sorted((_CASES / name).iterdir()) if path.is_file()}
    files["ORIGIN.md"] = f"# {name}\n\n{_section(name)}\n\n## Sources\n\n{_section('Sources')}\n".encode()
    write_files(folder, files, overwrite=False)
    return Path(folder)


def _section(title: str) -> str:
    readme = (_CASES / "README.md").read_text(encoding="utf-8")
    match = re.search(rf"^## {re.escape(title)}\n(.*?)(?=^## |\Z)", readme, re.MULTILINE | re.DOTALL)
    return match[1].strip() if match else ""
