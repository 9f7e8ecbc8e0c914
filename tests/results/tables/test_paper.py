import io

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq

NASTY = "<b>5% & $x_1$ | \\input{a}"


@pytest.fixture(scope="module")
def table(data, fit):
    plain = lq.lqr(
        "y ~ x + arm", data.assign(arm=np.array(["0", NASTY])[data["trt"]] + "a"), se=False
    )
    return lq.PaperTable({"=1+1": fit, "Plain": plain})


def test_csv_holds_the_numbers_and_no_formula(table, fit):
    read = pd.read_csv(io.StringIO(table.to_csv()), index_col=0)
    assert list(read) == ["'=1+1", "'=1+1 se", "Plain"]
    assert read.loc["beta[x]"].iloc[:2].tolist() == pytest.approx(
        fit.coef_table().loc["beta[x]", ["estimate", "se"]].tolist()
    )
    assert read.loc["BIC"].iloc[0] == pytest.approx(fit.bic)


def test_names_stay_text_in_every_format(table):
    assert "&lt;b&gt;5% &amp; $x_1$" in table.to_html()
    assert r"&lt;b&gt;5% &amp; \$x\_1\$ \| \\input{a}" in table.to_markdown()
    assert (
        r"\textless{}b\textgreater{}5\% \& \$x\_1\$ \textbar{} \textbackslash{}input\{a\}"
        in table.to_latex()
    )


def test_extension_chooses_the_format(table, fit, tmp_path):
    for name in ("a.md", "a.tex", "a.html"):
        table.save(tmp_path / name)
        assert f"({float(fit.se['beta'][0]):.3f})" in (tmp_path / name).read_text(encoding="utf-8")
    with pytest.raises(ValueError, match=r"\.csv, \.md"):
        table.save(tmp_path / "a.doc")
