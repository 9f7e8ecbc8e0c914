import pytensor
import pytest


@pytest.fixture(autouse=True)
def _uncompiled(request):
    """Run graphs in Python, which for these small models is quicker than compiling them."""
    mode = pytensor.config.mode if request.node.get_closest_marker("compiled") else "FAST_COMPILE"
    with pytensor.config.change_flags(mode=mode):
        yield
