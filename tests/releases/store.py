"""Run by a released mgcompile: open each case in a folder, and store files with the first ones that open.

    python store.py INSTALLED CASES OUT COUNT

It uses only what every release offers, and writes what it found to `OUT/found.json`.
"""

import json
import sys
from pathlib import Path

import mgcompile

STUDY = """format = 1
command = "{command}"
cases = [{case}]
[grid]
budget = [30000]
[options]
{options}
"""


def store(path, folder, number):
    """A plan, a checkpoint, an export with its solution, and a finished study. The options take turns."""
    folder.mkdir()
    mgcompile.save_case(mgcompile.load_case(path), folder / "saved")
    certify = number % 4 == 3
    result = mgcompile.solve(
        path, certify=certify, verify=False, threads=1, checkpoint=folder / "search.json", out=folder
    )
    found = {"certify": certify, "closed_lines": result.closed_lines if result.has_plan else None}
    command, options = "solve", "threads = 1\nverify = false"
    if result.has_plan:
        model = {"form": ("dual", "primal")[number % 2], "names": number % 3 == 0}
        if hasattr(mgcompile, "front") and number % 4 == 1:
            model["lean"] = True
        mgcompile.compile(path, folder / "m.mps", plan=folder, **model)
        if number % 5 == 0:
            command, options = "verify", 'plan = "plan.json"'
    if hasattr(mgcompile, "front") and number % 4 == 2:
        mgcompile.front(path, verify=False, threads=1, checkpoint=folder / "front.json")
    study = folder / "study.toml"
    study.write_text(STUDY.format(command=command, case=json.dumps(str(path)), options=options))
    (task,) = mgcompile.sweep(study, task=1).tasks
    return found | {"figures": task.figures}


def main(installed, cases, out, count):
    assert Path(mgcompile.__file__).is_relative_to(installed), mgcompile.__file__
    fingerprints, stored = {}, {}
    for path in sorted(Path(cases).iterdir()):
        try:
            fingerprints[path.name] = mgcompile.load_case(path).fingerprint
        except mgcompile.InputError:
            continue
        if len(stored) < int(count):
            stored[path.name] = store(path, Path(out, path.name), len(stored))
    Path(out, "found.json").write_text(json.dumps({"fingerprints": fingerprints, "stored": stored}))


if __name__ == "__main__":
    main(*sys.argv[1:])
