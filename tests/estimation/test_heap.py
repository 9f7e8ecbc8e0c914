import os
import platform
import subprocess
import sys

import pytest

SCRIPT = """
import resource
from lqmix_pm.estimation.heap import reusing_memory

def page_faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        b"x" * 1_000_000
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

with reusing_memory():
    within = page_faults()
bytearray(4_000_000)  # freeing this lets the heap shrink
print(within, page_faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_dask_workers_memory_is_reused_during_a_batch_and_returned_after_it():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
    within, after = map(int, printed.split())
    assert 20 * within < after
