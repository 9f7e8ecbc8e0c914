"""Bring the description of a fit in an older format up to the current one."""

import re

from ..data.schema import Fields

# Format 1 held these as the sentences that users read.
_FAILURES = {
    "did not converge": "not_converged",
    "lacked the units that identify a term": "not_identified",
}
_STUCK = re.compile(r"The standard error is zero for (\d+) coefficient")


def migrated(fields: Fields) -> Fields:
    if "n_stuck" in fields:
        return fields
    stuck = [int(match[1]) for note in fields["diagnoses"] if (match := _STUCK.match(note))]
    return {
        **fields,
        "failures": {number: _FAILURES[why] for number, why in fields["failures"].items()},
        "diagnoses": [note for note in fields["diagnoses"] if not _STUCK.match(note)],
        "law": {},
        "n_stuck": sum(stuck),
    }
