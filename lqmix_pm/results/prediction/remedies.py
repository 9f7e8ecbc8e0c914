"""Which model would let a covariate change how units differ."""

import numpy as np

from lqmix_pm.data.formula.parser import term_columns
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.units import number_labels


def remedy(panel: Panel, column: str) -> str:
    """Name the changes that the model has not made yet."""
    spec, coding = panel.spec, panel.coding
    values = number_labels(panel.table[column].iloc[panel.row])[0]
    is_constant = not np.diff(values)[np.diff(panel.unit) == 0].any()
    latent = {name: term_columns(terms) for name, terms in coding.latent_terms.items()}
    random = [name for each in coding.terms for name in term_columns(each.tc + each.normal)]
    remedies = []
    if spec.G > 1 and is_constant and column not in latent["membership"]:
        remedies.append(f'membership="~{column}"')
    elif spec.kind.startswith("TC") and column not in random:
        remedies.append(f"{column} in random_tc")
    lacking = [f"{name}=" for name in ("initial", "transition") if column not in latent[name]]
    if spec.m > 1 and lacking:
        remedies.append(f"{column} in {' and '.join(lacking)}")
    if spec.errors == "ald":
        remedies.append('errors="flexible"')
    is_smooth = any(each.call == f"s({column})" for _, each in coding.smooths)
    remedies.append(f"{'' if is_smooth else 'a curve or '}an interaction in {column}")
    is_plain = coding.responses == [names[0] for names in coding.own_columns]
    remedies.append("a transformed response" if is_plain else "another transform of the response")
    cause = f"{column} may change how units differ, and not only their level. "
    return cause * (spec.kind != "HOM") + f"Fit again with {', or '.join(remedies)}."
