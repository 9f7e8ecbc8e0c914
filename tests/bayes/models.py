"""What the tests of PyMC models share."""

import pytensor

from lqmix_pm.bayes.builder import Request, build_model
from tests.panels import QUICK

# PyMC's own sampler needs nothing compiled.
SHORT = {"nuts_sampler": "pymc", "chains": 1, "tune": 150, "draws": 150, "progressbar": False}
SHORT |= {"compute_convergence_checks": False, "seed": 1}
TINY = SHORT | {"tune": 3, "draws": 4, "max_treedepth": 2}


def uncompiled():
    """Run graphs in Python, which for these small models is quicker than compiling them."""
    # Inner graphs, such as a scan's, would still go to the C compiler.
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def built_near_the_fit(model, priors=None, **options):
    near = model._prepared.read(model.fit(**QUICK).params, "params")
    return build_model(model._prepared.panel, near, Request(priors or {}, **options))
