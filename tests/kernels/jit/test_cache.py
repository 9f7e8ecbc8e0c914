"""The cache, on a copy of the package with two more, tiny kernels."""

import ast
import os
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lqmix_pm
from lqmix_pm.kernels.jit.cache import compiled_sources

PACKAGE = Path(lqmix_pm.__file__).parent
INNER = """
from .jit import inlined

@inlined
def factor():
    return {}
"""
OUTER = """
from .inner import factor
from .jit import kernel

@kernel
def scaled(values):
    result = values.copy()
    result[0] *= factor()
    return (result,)
"""
IMPORT = "import numpy as np; from lqmix_pm.kernels.outer import scaled\n"
CALL = "print(scaled(np.ones(1))[0][0], 'loaded' if scaled.stats.cache_hits else 'compiled')\n"
THROUGH_PYTENSOR = """
import pytensor, pytensor.tensor as pt
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from lqmix_pm.kernels.jit.linking import cache_key

class Scaled(Op):
    __props__, itypes, otypes = (), [pt.dvector], [pt.dvector]

    def perform(self, node, inputs, outputs):
        raise NotImplementedError

@register_funcify_and_cache_key(Scaled)
def for_numba(op, **_):
    def call(values):
        return scaled(values.copy())[0]

    return numba_njit(call), cache_key("lqmix_pm/__init__.py")

x = pt.dvector("x")
print(pytensor.function([x], Scaled()(x), mode="NUMBA")(np.ones(1))[0])
"""


@pytest.fixture
def kernels(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "lqmix_pm", ignore=ignored)
    folder = tmp_path / "lqmix_pm" / "kernels"
    (folder / "inner.py").write_text(INNER.format(2.0))
    (folder / "outer.py").write_text(OUTER)
    return folder


def run(root, code):
    """Run `code` on the package in `root`, with every cache folder below it."""
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")},
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(root / "home")),
        "PYTENSOR_FLAGS": f"base_compiledir={root / 'pytensor'},cxx=",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=root, env=environment, text=True).strip()


def test_edit_of_a_called_file_compiles_anew_and_removes_the_old_code(kernels, tmp_path):
    assert run(tmp_path, IMPORT + CALL) == "2.0 compiled"
    assert run(tmp_path, IMPORT + CALL) == "2.0 loaded"
    old = set(kernels.glob("__pycache__/*.nb?"))
    (kernels / "inner.py").write_text(INNER.format(3.0))
    assert run(tmp_path, IMPORT + CALL) == "3.0 compiled"
    assert old and not any(file.exists() for file in old)


def test_process_that_outlives_an_upgrade_caches_no_mixed_code(kernels, tmp_path):
    upgrade = f"open('lqmix_pm/kernels/inner.py', 'w').write({INNER.format(3.0)!r})\n"
    code = "import lqmix_pm.kernels.jit.cache\n" + upgrade + IMPORT + CALL
    assert run(tmp_path, code) == "3.0 compiled"
    (kernels / "inner.py").write_text(INNER.format(2.0))
    assert run(tmp_path, IMPORT + CALL) == "2.0 compiled"


def test_graph_from_pytensors_cache_runs_the_edited_kernel(kernels, tmp_path):
    assert run(tmp_path, IMPORT + THROUGH_PYTENSOR) == "2.0"
    assert list(tmp_path.glob("pytensor/numba/*.nbc"))
    (kernels / "inner.py").write_text(INNER.format(3.0))
    assert run(tmp_path, IMPORT + THROUGH_PYTENSOR) == "3.0"


def test_package_imports_and_compiles_where_no_folder_is_writable(kernels, tmp_path):
    # A file in each folder's place: permissions would not stop root.
    (kernels / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run(tmp_path, "from lqmix_pm import lqmix\n" + IMPORT + CALL) == "2.0 compiled"
    assert not list(tmp_path.rglob("*.nb?"))


def test_folder_that_fails_after_the_import_costs_only_a_compilation(kernels, tmp_path):
    spoil = "import os; f = 'lqmix_pm/kernels/__pycache__'; os.rmdir(f); open(f, 'w').close()\n"
    assert run(tmp_path, IMPORT + spoil + CALL) == "2.0 compiled"


def test_kernels_import_only_files_that_the_key_covers():
    modules = {
        ".".join(Path(str(file)).relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): file
        for file in compiled_sources()
    }
    imported = set()
    for module, file in modules.items():
        package = module if file.name == "__init__.py" else module.rpartition(".")[0]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = "." * node.level + (node.module or "")
                base = resolve_name(base, package)
                imported |= {base if base in modules else f"{base}.{a.name}" for a in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    ours = {name for name in imported if name.startswith("lqmix_pm")}
    assert "lqmix_pm.data.arrays" in ours
    assert ours <= set(modules)


def test_processes_that_save_at_once_cannot_swap_their_signatures(kernels, tmp_path):
    run(tmp_path, IMPORT + CALL)
    (index,) = kernels.glob("__pycache__/*.nbi")
    first = index.read_bytes()
    index.unlink()  # the second process read it before the first wrote it
    run(tmp_path, IMPORT + "scaled(np.ones(1, np.float32))")
    index.write_bytes(first)
    printed = run(tmp_path, IMPORT + CALL + "print(scaled.signatures[0][0].dtype)")
    assert printed.split() == ["2.0", "loaded", "float64"]


def flipped(content):
    middle = len(content) // 2
    return (
        content[:middle]
        + bytes(255 - byte for byte in content[middle:][:8])
        + content[middle + 8 :]
    )


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_file_costs_one_compilation(kernels, tmp_path, suffix):
    run(tmp_path, IMPORT + CALL)
    (file,) = kernels.glob(f"__pycache__/*.{suffix}")
    sound = file.read_bytes()
    for damaged in (b"", sound[: len(sound) // 2], flipped(sound)):
        file.write_bytes(damaged)
        assert run(tmp_path, IMPORT + CALL) == "2.0 compiled"
    assert run(tmp_path, IMPORT + CALL) == "2.0 loaded"
