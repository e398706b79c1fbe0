import subprocess
import sys

SCRIPT = """
import sys
from mgcompile.runtime.imports import defer_numpy_subpackages
defer_numpy_subpackages()
import numpy, scipy.sparse
assert "numpy.f2py" not in sys.modules
assert numpy.ma.masked_equal([1, 2], 1).sum() == 2
assert numpy.ma is sys.modules["numpy.ma"]
"""


def test_a_deferred_subpackage_loads_only_when_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
