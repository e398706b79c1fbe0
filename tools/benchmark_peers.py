"""Time the whole process from a case folder to a model file, beside linopy, PyOptInterface and Pyomo."""

from __future__ import annotations

import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import click
from tabulate import tabulate

from benchmark_cases import SCENARIOS, noisy_case
from measure import MGCOMPILE, fastest, machine
from write_with_peer import ROUTES


@click.command(help=__doc__)
@click.option("--scenarios", default=SCENARIOS, show_default=True, help="Each adds four states.")
@click.option("--repeats", default=3, show_default=True, help="The quickest run counts.")
@click.option("--peer", "peers", multiple=True, help="Run only this package.")
def main(scenarios: int, repeats: int, peers: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        case, output = noisy_case(Path(folder, "case"), scenarios), Path(folder, "model.mps")
        command = [*MGCOMPILE, "compile", case, "--form", "primal", "--json", "-o", output]
        ours = fastest(command, repeats, output=output)
        runs = [("mgcompile", "own", "mps", ours, output.stat().st_size)]
        for peer, writer, suffix in ROUTES:
            if not peers or peer in peers:
                output = output.with_suffix(f".{suffix}")
                script = Path(__file__).with_name("write_with_peer.py")
                run = fastest([sys.executable, script, peer, writer, case, output], repeats, output=output)
                runs.append((peer, writer, suffix, run, output.stat().st_size))

    print(machine())
    print("{rows:,} rows, {columns:,} columns, {nonzeros:,} nonzeros\n".format(**json.loads(ours.stdout)))
    table = [
        {
            "Package": f"{package} {version(package)}",
            "Writer": writer,
            "Format": suffix,
            "Seconds": run.seconds,
            "Ratio": run.seconds / ours.seconds,
            "CPU seconds": run.cpu_seconds,
            "Peak MB": round(run.peak_mb),
            "Memory ratio": run.peak_mb / ours.peak_mb,
            "File MB": round(size / 1e6),
        }
        for package, writer, suffix, run, size in runs
    ]
    print(tabulate(table, "keys", "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
