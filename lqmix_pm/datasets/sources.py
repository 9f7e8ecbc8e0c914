"""Where each panel is published, and how it is fetched, checked and cut to its few columns."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pooch

from lqmix_pm.io import read_table

Source: TypeAlias = str | os.PathLike[str] | None

_GITHUB = "https://raw.githubusercontent.com"
_LQMIX = f"{_GITHUB}/cran/lqmix/15809295cd9b27b4a1e37532ab13ee66085801d1/data"
_RDATASETS = f"{_GITHUB}/vincentarelbundock/Rdatasets/1dcc2bf5f955cc1224a3e1307256e1fe86b68dae/csv"
_YEAR = 365.25  # days


def _extract(unit: pd.Series, **columns: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"id": pd.factorize(unit)[0], **columns}).round(4)


def _guns(rows: pd.DataFrame) -> pd.DataFrame:
    law = rows["law"].eq("yes").astype(int)
    return _extract(rows["state"], t=rows["year"] - 1977, y=rows["violent"].map(np.log), x=law)


def _chicks(rows: pd.DataFrame) -> pd.DataFrame:
    diet = rows["Diet"].eq(3).astype(int)
    return _extract(rows["Chick"], t=rows["Time"], y=rows["weight"], x=diet)


def _bilirubin(rows: pd.DataFrame) -> pd.DataFrame:
    return _extract(
        rows["id"],
        t=rows["day"] / _YEAR,
        y=rows["bili"].map(np.log),
        x=rows["age"] / 10,
        end=rows["futime"] / _YEAR,
        fate=rows["status"].map({0: "alive", 1: "transplant", 2: "died"}),
    )


class _Published(NamedTuple):
    url: str
    file: str
    sha256: str
    extract: str  # the name of a file that is cut already, which a folder may hold instead
    cut: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame


_PANELS = {
    "pain": _Published(
        _LQMIX,
        "pain.rda",
        "281bbd71e32a94e2ae5a87d84c7d0722140f7347928e257b372942163e810108",
        "pain.csv",
    ),
    "cd4": _Published(
        _LQMIX,
        "cd4.rda",
        "d62c8463c7ebb85a4cebb24e8f8c560cae5746526335df00ee6b50d94d179c46",
        "cd4.csv",
    ),
    "guns": _Published(
        _RDATASETS,
        "AER/Guns.csv",
        "177921ab3faa86cab3588e6c996ef10c39d6b4497555cc26c5a6ba223ba66cf4",
        "panels/guns.csv",
        _guns,
    ),
    "chicks": _Published(
        _RDATASETS,
        "datasets/ChickWeight.csv",
        "db0256706f76174732c06a29547ba3247debbbaacef488ccc255ba54fac2d703",
        "panels/chicks.csv",
        _chicks,
    ),
    "bilirubin": _Published(
        _RDATASETS,
        "survival/pbcseq.csv",
        "03aca2f2e449c388b14ec130383654a09d91240f85f935ce364d206c8e848aed",
        "panels/bilirubin.csv",
        _bilirubin,
    ),
}


def fetch(name: str, source: Source) -> pd.DataFrame:
    url, file, sha256, extract, cut = _PANELS[name]
    place = str(source or os.environ.get("LQMIX_PM_DATA") or url)
    if place.startswith(("http://", "https://")):
        base = place.rstrip("/") + "/"
        cache = pooch.create(pooch.os_cache("lqmix_pm"), base, registry={file: sha256})
        try:
            return cut(read_table(cache.fetch(file)))
        except OSError as error:
            raise OSError(
                f"Could not download {file} from {place}: {error}\nOffline, pass source= a folder "
                "that holds it, or use the bundled datasets.wages()."
            ) from None
    folder = Path(place).expanduser()
    if not (path := folder / file).is_file():
        if not (folder / extract).is_file():
            raise FileNotFoundError(f"The folder {place} holds neither {file} nor {extract}.")
        return read_table(folder / extract)
    if pooch.file_hash(str(path)) != sha256:
        raise ValueError(
            f"{path} has the wrong SHA256 checksum. Replace it with the published file."
        )
    return cut(read_table(path))
