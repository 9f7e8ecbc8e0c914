import pytensor
import pytest


@pytest.fixture(autouse=True)
def _uncompiled(request):
    """Run graphs in Python, which for these small models is quicker than compiling them."""
    is_compiled = request.node.get_closest_marker("compiled")
    # Inner graphs, such as a scan's, would still go to the C compiler.
    flags = {"mode": "FAST_COMPILE", "cxx": ""}
    with pytensor.config.change_flags(**({} if is_compiled else flags)):
        yield
