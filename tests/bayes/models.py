"""What the tests of PyMC models share."""

from lqmix_pm.bayes.builder import build_model
from tests.panels import QUICK


def built_near_the_fit(model, priors=None, **options):
    near = model._prepared.read(model.fit(**QUICK).params, "params")
    return build_model(model._prepared.panel, near, priors or {}, **options)
