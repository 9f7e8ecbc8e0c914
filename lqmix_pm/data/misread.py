"""A stand-in coding for a saved fit whose formula or times an earlier release misread.

Its numbers keep their labels. Nothing can be computed from rows, since we no longer read them so.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from .coding import Coding
from .formula.encoder import Encoder
from .formula.parser import term_key
from .specification import Specification


def stand_in(
    spec: Specification,
    responses: Sequence[str],
    labels: Sequence[list[str]],  # of each response's columns
    random: Mapping[str, Sequence[Collection[str]]],  # the same for random_tc and random_tv
    latent: Mapping[str, list[str]],
) -> Coding:
    """Return a coding with these labels, in which each column is a plain term."""

    def terms(own: list[str], chosen: Collection[str]) -> str:
        keys = {term_key(label) for label in chosen}
        return "".join(f" + v{j}" for j, label in enumerate(own) if term_key(label) in keys)

    plain = {
        name: tuple(
            f"~ 0{terms(*pair)}" if pair[1] else None for pair in zip(labels, each, strict=True)
        )
        for name, each in random.items()
    }
    formulas = tuple(
        f"`{name.replace('`', '')}` ~ 0{terms(own, own)}"
        for name, own in zip(responses, labels, strict=True)
    )
    no_covariates = {"membership": None, "initial": None, "transition": None}
    blank = Coding.of(replace(spec, formula=formulas, **plain, **no_covariates), [])  # type: ignore[arg-type]
    covariates = tuple(
        replace(encoder, labels=own, term_of=list(range(len(own))))
        for encoder, own in zip(blank.covariates, labels, strict=True)
    )
    encoders = {name: Encoder([], own) for name, own in latent.items()}
    return replace(blank, spec=spec, covariates=covariates, latent=encoders, misread=True)
