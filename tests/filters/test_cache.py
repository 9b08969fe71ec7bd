import shutil
import subprocess
import sys

from support import ROOT

PROGRAM = """
import logging, sys
from hfvol.filters import Median, Uniform, estimate
logging.basicConfig(level=logging.INFO)
print(estimate([1.0, 2.0], Median(), Uniform(2))[1], "numba.np.arraymath" in sys.modules)
"""


def test_kernels_load_without_the_compiler_until_one_in_another_file_is_edited(tmp_path):
    shutil.copytree(ROOT / "hfvol", "hfvol", ignore=shutil.ignore_patterns("__pycache__"))

    def run():
        result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
        return (*result.stdout.split(), "Compiling" in result.stderr)

    assert run() == ("1.0", "True", True)
    assert run() == ("1.0", "False", False)
    # The kernels in window.py are built from these. The edit turns the lower median to the upper.
    solvers = tmp_path / "hfvol/filters/solvers.py"
    solvers.write_text(solvers.read_text().replace("TIE = 1e-12", "TIE = -1e-12"))
    assert run() == ("2.0", "True", True)
