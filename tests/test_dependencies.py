import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.panels import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# xarray and pandas import these on our behalf.
ENGINES = {"h5netcdf", "pyarrow"}
OPTIONAL = {"distributed", "python-docx"}  # they come with the extras `dask` and `word`


def distribution(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported():
    """Return the distributions that the package imports anywhere, in functions too."""
    modules = set()
    for file in (ROOT / "lqmix_pm").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module.partition(".")[0])
    owners = packages_distributions()
    modules -= {"lqmix_pm", *sys.stdlib_module_names}
    return {distribution(owners.get(module, [module])[0]) for module in modules}


def test_every_import_is_declared_and_every_dependency_is_used():
    declared = set(map(distribution, PROJECT["dependencies"]))
    assert imported() - OPTIONAL | ENGINES == declared
