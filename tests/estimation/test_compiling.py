import gc

import numba
import pytest

from lqmix_pm.estimation.compiling import watching_compilations


@pytest.mark.parametrize("announce", [True, False])
def test_a_compilation_is_announced_and_leaves_the_collector_as_it_was(announce, capsys):
    def climb():
        return 1

    before = gc.get_threshold()
    with watching_compilations(announce):
        assert gc.get_threshold() == before
        numba.njit(climb)()
        assert gc.get_threshold() > before
    assert gc.get_threshold() == before
    assert ("Compiling EM" in capsys.readouterr().err) == announce
