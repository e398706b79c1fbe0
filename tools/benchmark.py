"""Run one of the benchmarks in tools/benchmarks: python tools/benchmark.py NAME [--help]"""

import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    modules = sorted(Path(__file__).with_name("benchmarks").glob("*.py"))
    names = [module.stem for module in modules if '__name__ == "__main__"' in module.read_text()]
    if len(sys.argv) < 2 or sys.argv[1] not in names:
        sys.exit(f"{__doc__}\nNAME is one of: {', '.join(names)}")
    runpy.run_module(f"benchmarks.{sys.argv.pop(1)}", run_name="__main__", alter_sys=True)
