"""The parameters of the two stages."""

from dataclasses import replace

from lqmix_pm.model.blocks import COEFFICIENTS, Block, Constraint, Scale
from lqmix_pm.model.laws.ald.law import SIGMA

# The likelihood's own coefficients, which give each class's mean.
MEANS = tuple(
    replace(block, name=f"{block.name}_mean", title=f"{block.title}, of the mean", minor=True)
    for block in COEFFICIENTS
)

STRETCH = Block(
    "sigma_coef",
    "Relative change in the errors' spread",
    ("sigma_term",),
    scale=Scale.DESIGN,
    tested=True,
)
TILT = Block(
    "kernel_coef",
    "Further change in each kernel's spread",
    ("kernel", "sigma_term"),
    scale=Scale.DESIGN,
    centred="kernel",
    minor=True,
)
SHIFT = Block(
    "kernel_shift",
    "Further change in each kernel's mean",
    ("kernel", "sigma_term"),
    scale=Scale.RESPONSE,
    centred="kernel",
    minor=True,
)
WEIGHT = Block(
    "kernel_weight",
    "Kernel weights",
    ("response", "kernel"),
    Constraint.PROBABILITY,
    centred="kernel",
    minor=True,
)
MEAN = Block(
    "kernel_mean",
    "Kernel means",
    ("response", "kernel"),
    scale=Scale.RESPONSE,
    centred="kernel",
    minor=True,
)
SD = Block(
    "kernel_sd",
    "Kernel standard deviations",
    ("response", "kernel"),
    Constraint.POSITIVE,
    Scale.RESPONSE,
    minor=True,
)
BY_COMPONENT = Block(
    "component_spread",
    "Relative spread of the errors, by component",
    ("response", "component"),
    Constraint.POSITIVE,
    centred="component",
)
BY_STATE = Block(
    "state_spread",
    "Relative spread of the errors, by state",
    ("response", "state"),
    Constraint.POSITIVE,
    centred="state",
)
RHO = Block(
    "rho", "Correlation of successive errors", ("response",), Constraint.CORRELATION, tested=True
)

# In the order of the kernels' `Shape`.
SHAPE = (STRETCH, TILT, SHIFT, WEIGHT, MEAN, SD, BY_COMPONENT, BY_STATE, RHO)

# Stage 2 is a quantile regression, and reports what one does.
EFFECTS = (*COEFFICIENTS, replace(SIGMA, title="Mean check loss"))
KERNELS = (TILT, SHIFT, WEIGHT, MEAN, SD)
