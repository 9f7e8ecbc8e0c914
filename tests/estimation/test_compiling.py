import numba
import pytest

from lqmix_pm.estimation.compiling import watching_compilations


@pytest.mark.parametrize("announce", [True, False])
def test_a_compilation_is_announced(announce, capsys):
    def climb():
        return 1

    with watching_compilations(announce):
        numba.njit(climb)()
    assert ("Compiling EM" in capsys.readouterr().err) == announce
