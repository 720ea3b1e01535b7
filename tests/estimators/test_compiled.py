import os
import subprocess
import sys

PROGRAM = """
from estimators.compiled import kernel

@kernel()
def double(x):
    return 2 * x

print(double(21), double.stats.cache_hits.total())
"""


def test_compiled_code_is_cached_when_its_own_folder_cannot_be_written(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "__pycache__").touch()  # Unlike permissions, a file in the way also stops root.
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path / "home")}
    command = [sys.executable, tmp_path / "program.py"]
    runs = [subprocess.check_output(command, env=environment, text=True).split() for _ in range(2)]
    assert runs == [["42", "0"], ["42", "1"]]
