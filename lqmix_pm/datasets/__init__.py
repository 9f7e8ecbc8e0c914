"""Real panels to try the package on."""

import os
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pooch

from lqmix_pm.io import read_table

__all__ = ["cd4", "pain", "wages"]

_URL = "https://raw.githubusercontent.com/cran/lqmix/15809295cd9b27b4a1e37532ab13ee66085801d1/data/"
_SHA256 = {
    "pain.rda": "281bbd71e32a94e2ae5a87d84c7d0722140f7347928e257b372942163e810108",
    "cd4.rda": "d62c8463c7ebb85a4cebb24e8f8c560cae5746526335df00ee6b50d94d179c46",
}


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


def pain(source: str | os.PathLike[str] | None = None) -> pd.DataFrame:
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
    return _fetch("pain", source)


def cd4(source: str | os.PathLike[str] | None = None) -> pd.DataFrame:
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
    return _fetch("cd4", source)


def _fetch(name: str, source: str | os.PathLike[str] | None) -> pd.DataFrame:
    place, file = str(source or os.environ.get("LQMIX_PM_DATA") or _URL), f"{name}.rda"
    if place.startswith(("http://", "https://")):
        cache = pooch.create(pooch.os_cache("lqmix_pm"), place.rstrip("/") + "/", registry=_SHA256)
        try:
            return read_table(cache.fetch(file))
        except OSError as error:
            raise OSError(
                f"Could not download {file} from {place}: {error}\nOffline, pass source= a folder "
                "that holds it, or use the bundled datasets.wages()."
            ) from None
    path = Path(place).expanduser() / file
    if not path.is_file():
        if not path.with_suffix(".csv").is_file():
            raise FileNotFoundError(f"The folder {place} holds neither {file} nor {name}.csv.")
        return read_table(path.with_suffix(".csv"))
    if pooch.file_hash(str(path)) != _SHA256[file]:
        raise ValueError(
            f"{path} has the wrong SHA256 checksum. Replace it with the published file."
        )
    return read_table(path)
