import subprocess
import sys

CALLER = """
from bayesdyn.kernels.jit import kernel
from callee import constant

@kernel
def value():
    return constant()

print(value(), sum(value.stats.cache_hits.values()))
"""
CALLEE = "from bayesdyn.kernels.jit import inline\n@inline\ndef constant():\n    return {}\n"


def test_the_disk_cache_is_used_and_follows_an_edit_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    printed = []
    for number in (1, 1, 22):
        (tmp_path / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "-B", "caller.py"]
        printed.append(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert printed == [["1", "0"], ["1", "1"], ["22", "0"]]
