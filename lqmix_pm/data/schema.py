"""What a saved fit holds about its table: the arguments, encoders, calendar and counts.

The keys here belong to the file format, which `docs/files.md` describes. Rename a field of a record
freely, but never a key. A new key needs a default, for the files that lack it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .coding import Coding, FollowUp
from .counts import Counts
from .formula.encoder import Encoder
from .formula.unit_summaries import PREFIXES
from .specification import Specification
from .time.calendar import Calendar

Fields = Mapping[str, Any]  # as JSON gives them

# Each maps a key in the file to the attribute that holds it today.
_SPECIFICATION = {
    "formula": "formula",
    "random_tc": "random_tc",
    "random_tv": "random_tv",
    "qtl": "qtl",
    "G": "G",
    "m": "m",
    "group": "group",
    "time": "time",
    "membership": "membership",
    "initial": "initial",
    "transition": "transition",
    "weights": "weights",
    "cluster": "cluster",
    "strata": "strata",
    "occasions": "occasions",
    "period": "period",
    "chain_start": "chain_start",
    "errors": "errors",
    "sigma": "spread",
    "kernels": "kernels",
    "serial": "serial",
    "effects": "effects",
    "censored": "censored",
    "rounded": "rounded",
    "dropout": "dropout",
    "dropped": "dropped",
    "within": "within",
    "random_cluster": "random_cluster",
    "followed_until": "followed_until",
    "ended": "ended",
}
_CALENDAR = {
    "rule": "rule",
    "scale": "scale",
    "times": "times",
    "period": "period",
    "levels": "levels",
    "spelling": "spelling",
    "words": "words",
    "zone": "zone",
}
_FOLLOW_UP = {"causes": "causes", "cuts": "cuts", "usual": "usual", "last": "last"}
_COUNTS = {
    "n_rows": "n_rows",
    "n_units": "n_units",
    "n_obs": "n_obs",
    "n_occasions": "n_occasions",
    "missing_response": "missing_response",
    "missing_covariate": "missing_covariate",
    "missing_by_column": "missing_by_column",
    "units_left_out": "units_left_out",
    "complete": "complete",
    "dropped_out": "dropped_out",
    "with_gaps": "with_gaps",
    "irregular": "irregular",
    "censored": "censored",
    "lacking_lag": "lacking_lag",
}


def by_key(record: object, schema: Mapping[str, str]) -> dict[str, Any]:
    """Return a record's attributes under their keys in the file."""
    return {key: getattr(record, attribute) for key, attribute in schema.items()}


def by_attribute(fields: Fields, schema: Mapping[str, str]) -> dict[str, Any]:
    """Return a file's fields as a record's keywords. One that the file lacks takes its default."""
    return {attribute: fields[key] for key, attribute in schema.items() if key in fields}


def describe_table(coding: Coding, counts: Counts, rows: bool) -> dict[str, Any]:
    """Return the fields to save. Without `rows`, nothing in them points to a person."""
    calendar = coding.calendar
    assert calendar is not None
    if not rows and (calendar.rule == "visits" or (coding.spec.m == 1 and not coding.lags)):
        calendar = replace(calendar, times=np.zeros(1))  # visit dates could identify people
    return {
        "spec": by_key(coding.spec, _SPECIFICATION),
        "columns": list(coding.uses()),
        "calendar": by_key(calendar, _CALENDAR),
        "outcomes": [_describe_encoder(encoder, rows) for encoder in coding.outcomes],
        "covariates": [_describe_encoder(encoder, rows) for encoder in coding.covariates],
        "latent": {name: _describe_encoder(each, rows) for name, each in coding.latent.items()},
        "dropout": coding.dropout and _describe_encoder(coding.dropout, rows),
        "follow_up": coding.follow_up and by_key(coding.follow_up, _FOLLOW_UP),
        "counts": by_key(counts, _COUNTS),
    }


def restore_counts(fields: Fields) -> Counts:
    return Counts(**by_attribute(fields["counts"], _COUNTS))


def restore_specification(fields: Fields) -> Specification:
    return Specification(**by_attribute(fields["spec"], _SPECIFICATION))


def restore_calendar(fields: Fields) -> Calendar:
    return Calendar(**by_attribute(fields["calendar"], _CALENDAR))


def restore_coding(fields: Fields) -> Coding:
    """Invert `describe_table`."""
    blank = Coding.of(restore_specification(fields), fields["columns"])
    found = fields.get("follow_up")
    return replace(
        blank,
        outcomes=tuple(map(_restore_encoder, blank.outcomes, fields["outcomes"])),
        covariates=tuple(map(_restore_encoder, blank.covariates, fields["covariates"])),
        latent={
            name: _restore_encoder(blank.latent[name], e) for name, e in fields["latent"].items()
        },
        calendar=restore_calendar(fields),
        dropout=blank.dropout and _restore_encoder(blank.dropout, fields["dropout"]),
        follow_up=FollowUp(**by_attribute(found, _FOLLOW_UP)) if found else None,
    )


def _describe_encoder(encoder: Encoder, rows: bool) -> dict[str, Any]:
    transforms = dict(encoder.states)
    for name in transforms:
        if not rows and name.startswith(PREFIXES):
            transforms[name] = {"units": [], "means": np.zeros(0)}
    factors = {name: ("categorical", {"categories": each}) for name, each in encoder.levels.items()}
    return {
        "labels": encoder.labels,
        "term_of": encoder.term_of,
        "transforms": transforms,
        "factors": factors,
        "left_out": encoder.left_out,
    }


def _restore_encoder(blank: Encoder, fields: Fields) -> Encoder:
    factors = fields["factors"].items()
    return replace(
        blank,
        labels=fields["labels"],
        term_of=fields["term_of"],
        states=fields["transforms"],
        levels={name: each["categories"] for name, (_, each) in factors if "categories" in each},
        left_out=fields.get("left_out", []),
    )
