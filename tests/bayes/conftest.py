from contextlib import nullcontext

import pytest

from tests.bayes.models import uncompiled


@pytest.fixture(autouse=True)
def _uncompiled(request):
    with nullcontext() if request.node.get_closest_marker("compiled") else uncompiled():
        yield
