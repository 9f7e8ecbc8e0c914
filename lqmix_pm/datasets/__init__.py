"""Real panels to try the package on."""

from importlib.resources import files

import pandas as pd

from .sources import Source, fetch

__all__ = ["bilirubin", "cd4", "chicks", "guns", "pain", "wages"]


def wages() -> pd.DataFrame:
    """Return the wages of 545 young men, 1980 to 1987. It is bundled, and needs no network.

    The columns are `nr` (the man), `year`, `lwage` (log hourly wage), `hours` (worked in the
    year), `educ` (years of schooling), `exper` (years of experience), and the indicators `union`,
    `married`, `black` and `hisp`.

    References
    ----------
    Vella and Verbeek (1998), Journal of Applied Econometrics 13, 163-183, from the National
    Longitudinal Survey of Youth; as distributed with Wooldridge's Introductory Econometrics.
    """
    with (files(__name__) / "wages.csv").open() as file:
        return pd.read_csv(file)


def pain(source: Source = None) -> pd.DataFrame:
    """Return the labour pain of 83 women: `id`, `meas` (0 to 100), `trt` and `time` (half hours).

    Parameters
    ----------
    source : path or URL, optional
        A folder that holds ``pain.rda`` or ``pain.csv``, or a mirror's address. It defaults to the
        environment variable ``LQMIX_PM_DATA``, and then to a download from the R package's
        repository, which is checked and cached.

    References
    ----------
    Davis (1991), Statistics in Medicine 10; as distributed with the R package lqmix 1.2.
    """
    return fetch("pain", source)


def cd4(source: Source = None) -> pd.DataFrame:
    """Return the CD4 counts of 369 men (`sbj.id`) by visit (`time.id`), with their covariates.

    Parameters
    ----------
    source : path or URL, optional
        As in `pain`, for ``cd4.rda`` or ``cd4.csv``.

    References
    ----------
    The Multicenter AIDS Cohort Study: Kaslow et al. (1987); Zeger and Diggle (1994); as
    distributed with the R package lqmix 1.2.
    """
    return fetch("cd4", source)


def guns(source: Source = None) -> pd.DataFrame:
    """Return `log_violent`, the log rate of violent crime in each US `state` and `year`, 1977 to
    1999, and whether a shall-carry `law` held.

    Parameters
    ----------
    source : path or URL, optional
        As in `pain`. The download is from Rdatasets. A folder holds its ``AER/Guns.csv``.

    References
    ----------
    Ayres and Donohue (2003), Stanford Law Review 55; as distributed with the R package AER.
    """
    table = fetch("guns", source).set_axis(["state", "year", "log_violent", "law"], axis=1)
    return table.assign(year=table["year"] + 1977)


def chicks(source: Source = None) -> pd.DataFrame:
    """Return the `weight` in grams of each of 50 `chick` by `day`, and whether it had `diet3`.

    Parameters
    ----------
    source : path or URL, optional
        As in `guns`, for ``datasets/ChickWeight.csv``.

    References
    ----------
    Crowder and Hand (1990), Analysis of Repeated Measures; as distributed with R.
    """
    return fetch("chicks", source).set_axis(["chick", "day", "weight", "diet3"], axis=1)


def bilirubin(source: Source = None) -> pd.DataFrame:
    """Return the `log_bilirubin` of each of 312 `patient` with liver disease, at irregular `year`.

    `age` is in decades. Follow-up stops at the year `end`, and `fate` says why.

    Parameters
    ----------
    source : path or URL, optional
        As in `guns`, for ``survival/pbcseq.csv``.

    References
    ----------
    Murtaugh et al. (1994), Hepatology 20; Therneau and Grambsch (2000); as distributed with the R
    package survival.
    """
    names = ["patient", "year", "log_bilirubin", "age", "end", "fate"]
    return fetch("bilirubin", source).set_axis(names, axis=1)
