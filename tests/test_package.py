import inspect
import subprocess
import sys

import pytest

import lqmix_pm as lq
from lqmix_pm.api.options import FIT_OPTIONS, MODEL_OPTIONS, ClassOptions
from tests import readme
from tests.panels import ROOT


def test_readme_example_prints_what_the_readme_shows():
    readme.check(0, tolerance=0.015)  # one step in the last digit


def test_second_process_compiles_nothing_and_loads_neither_pymc_nor_arviz(fit):
    code = """
import sys, lqmix_pm as lq
from numba.core.event import install_recorder
heavy = {"pymc", "pytensor", "arviz", "matplotlib"}
with install_recorder("numba:compile") as compilations:
    model = dict(group="nr", random_tc="~1", G=2, errors="ald")
    lq.lqmix("lwage ~ educ", lq.datasets.wages(), **model, R=2, n_starts=2)
print(len(compilations.buffer), sorted(heavy & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0 []"


def imported_by(code):
    code += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_import_and_help_load_no_numerical_library():
    code = """
import contextlib, lqmix_pm as lq, lqmix_pm.cli
assert set(lq.__all__) <= set(dir(lq)) and lq.LQMixWarning
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
    lqmix_pm.cli.main(["search", "--help"])
"""
    assert not imported_by(code) & {"numpy", "pandas", "numba"}


def test_plain_fit_and_its_summary_load_neither_pymc_nor_arviz_nor_matplotlib(fit):
    code = """
import lqmix_pm as lq
table, model = lq.datasets.wages(), dict(group="nr", time="year", random_tc="~1", G=2, errors="ald")
str(lq.lqmix("lwage ~ educ * union + log(hours)", table, **model, n_starts=1, se=False).summary())
"""
    assert not imported_by(code) & {"pymc", "arviz", "matplotlib"}


def public(name, value):
    yield name, value
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from public(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        own = {"logp", "rv_op", "rv_type", "support_point"}  # PyMC's hooks
        for member in vars(value):
            if not member.startswith("_") and member not in own:
                yield f"{name}.{member}", getattr(value, member)


@pytest.mark.parametrize("name", lq.__all__)
def test_every_public_name_has_a_docstring_and_a_place_in_the_reference(name):
    assert [label for label, value in public(name, getattr(lq, name)) if not value.__doc__] == []
    assert f"::: lqmix_pm.{name}\n" in (ROOT / "docs" / "reference.md").read_text()


def test_entry_points_list_every_keyword_of_the_model_and_of_the_fit():
    def defaults(function):
        return {name: each.default for name, each in inspect.signature(function).parameters.items()}

    whole = defaults(lq.LQMix) | defaults(lq.LQMix("y ~ 1", {"y": [1, 2]}).fit)
    assert defaults(lq.lqmix) == whole
    assert set(whole) == {"formula", "data", *MODEL_OPTIONS, *FIT_OPTIONS}
    assert defaults(lq.lqr) == {k: whole[k] for k in whole if k not in ClassOptions.__annotations__}
    del whole["priors"]
    assert defaults(lq.search_lqmix) == whole | {"method": "bic", "folds": 5}
