import numba
import pytest

from lqmix_pm.estimation.compiling import watching_compilations
from lqmix_pm.progress import waiting


@pytest.mark.parametrize("announce", [True, False])
def test_a_compilation_is_announced(announce, capsys):
    def climb():
        return 1

    with waiting("Fitting", announce), watching_compilations():
        numba.njit(climb)()
    assert ("Compiling EM" in capsys.readouterr().err) == announce
