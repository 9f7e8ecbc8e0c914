import json
import subprocess
import sys

import pytest

from lqmix_pm.data.limits import memory_limit
from tests.data.reading import read, visits
from tests.panels import ROOT

WIDE = [f"v{k}" for k in range(90)]
REQUESTS = {
    "tower of powers": ("y ~ I(x * 9**9**9)", {}, "1.8e308"),
    "tower in an option": ("y ~ bs(x, df=9^9^9)", {}, "1.8e308"),
    "long number": (f"y ~ I(x * {'9' * 9000})", {}, "infinite"),
    "repeated text": ("y ~ I(arm == 'a' * 10**12)", {}, "arithmetic on text"),
    "repeated list": ("y ~ bs(x, knots=[0] * 10**12)", {}, "not a list"),
    "power of a sum": ("y ~ (x + z + k)**30", {}, "more than 10 factors"),
    "huge power of a sum": (f"y ~ (x + z)^{'9' * 9000}", {}, "more than 10 factors"),
    "power of a wide sum": (f"y ~ ({' + '.join(WIDE)})**9", {}, "2,000 terms"),
    "long product": (f"y ~ {' * '.join(WIDE)}", {}, "which is the limit"),
    "long sum": ("y ~ " + " + ".join(f"v{k}" for k in range(3000)), {}, "2,000 terms"),
    "B-spline": ("y ~ bs(x, df=1000000000)", {}, "df must lie between 0 and 500"),
    "natural spline": ("y ~ cr(x, 10**6)", {}, "df must lie between 0 and 500"),
    "spline's degree": ("y ~ bs(x, degree=10**6)", {}, "degree must lie between 0 and 50"),
    "polynomial": ("y ~ poly(x, 10**9)", {}, "degree must lie between 0 and 50"),
    "product of splines": ("y ~ bs(x, df=400):bs(z, df=400)", {}, "GB of memory"),
    "length": (f"y ~ I({'x + ' * 200_000}x)", {}, "50,000 characters"),
    "chain": (f"y ~ I({'x + ' * 5000}x)", {}, "more than 200 operations"),
    "signs": (f"y ~ I({'-' * 5000}x)", {}, "more than 200 operations"),
    "calls": (f"y ~ {'abs(' * 5000}x{')' * 5000}", {}, "more than 200 brackets"),
    "brackets": (f"y ~ {'(' * 5000}x{')' * 5000}", {}, "more than 200 brackets"),
    "lists": (f"y ~ bs(x, knots={'[' * 5000}0{']' * 5000})", {}, "more than 200 operations"),
    "short period": ("y ~ x", {"occasions": "grid", "period": 1e-19}, "limit is 1,000,000,000"),
    "far time": ("y ~ x", {"occasions": "grid", "time": "far"}, "limit is 1,000,000,000"),
}
CAPPED = """
import json, resource, signal, sys
import psutil
from tests.data.reading import STATES, read, visits

table = visits().assign(far=lambda d: d["t"].astype(float).replace(5, 1e19))
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for name, (formula, options, _) in json.load(sys.stdin).items():
    signal.setitimer(signal.ITIMER_VIRTUAL, 5)  # of processor time; it ends the process
    try:
        read(formula, table, **STATES, **options)
    except ValueError as error:
        print(json.dumps([name, str(error)]), flush=True)
"""


@pytest.fixture(scope="module")
def refusals():
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    run = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(REQUESTS),
        capture_output=True,
        text=True,
        cwd=ROOT,
        timeout=300,
    )
    assert run.returncode == 0, run.stdout[-300:] + run.stderr[-2000:]
    return dict(map(json.loads, run.stdout.splitlines()))


@pytest.mark.parametrize("name", REQUESTS)
def test_endless_request_is_refused_under_a_cap_on_memory_and_time(refusals, name):
    assert REQUESTS[name][2] in refusals[name]
    assert len(refusals[name]) < 500


def test_requests_just_inside_the_limits_are_read():
    table = visits(200)
    for term in (f"I({'x + ' * 198}x)", f"{'abs(' * 199}x{')' * 199}", "(x + z + k)**10"):
        assert len(read(f"y ~ {term}", table).data.design) in (2, 8)
    assert len(read("y ~ bs(x, df=500)", table.assign(x=table.index)).data.design) == 501


@pytest.mark.parametrize(
    ("line", "folder", "file"),
    [("0::/pod/job", "", "memory.max"), ("4:memory:/pod/job", "memory", "memory.limit_in_bytes")],
)
@pytest.mark.parametrize("tightest", ["", "pod", "pod/job"])
def test_memory_limit_is_the_tightest_of_nested_containers(tmp_path, line, folder, file, tightest):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"5:cpu:/other\n{line}\n")
    for group, limit in {
        "": "max",
        "pod": 9000,
        "pod/job": "max",
        "other": 1,
        tightest: 4000,
    }.items():
        (place := tmp_path / "sys/fs/cgroup" / folder / group).mkdir(parents=True, exist_ok=True)
        (place / file).write_text(f"{limit}\n")
    assert memory_limit(tmp_path) == 4000
