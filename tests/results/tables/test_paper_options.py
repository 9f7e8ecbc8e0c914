import csv
import io
import shutil
import subprocess
from html import unescape

import pandas as pd
import pytest

import lqmix_pm as lq

LABEL = "=<b>5% & $x_1$ | \\input{a} #~^ [a]*"


@pytest.fixture(scope="module")
def fits(data):
    rows = data.assign(site=(data["id"] % 3).map(dict(enumerate("abc"))))
    return lq.lqr("y ~ x * trt + z + site", rows, qtl=[0.25, 0.75], R=20, seed=1)


@pytest.fixture(scope="module")
def table(fits, fit):
    models = {LABEL: fits, "Mixture": fit}
    return lq.PaperTable(models, keep=["trt", "x"], labels={"x": LABEL}, stars=True)


def cells(table):
    """Return the rows of the Markdown that lie between the header and the footer."""
    lines = table.to_markdown().replace("\\*", "*").split("| Log-likelihood")[0].splitlines()
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines[2:]]


def test_keep_orders_the_rows_and_takes_a_factor_whole(fits):
    table = lq.PaperTable(fits, keep=["trt:x", "site", "sigma"], labels={"x:trt": "By"}, show=None)
    read = pd.read_csv(io.StringIO(table.to_csv()), index_col=0)
    assert list(read.index[:5]) == ["By", "site[T.b]", "site[T.c]", "sigma", "Log-likelihood"]
    rows = ["beta[x:trt]", "beta[site[T.b]]", "beta[site[T.c]]", "sigma"]
    for q, fit in fits.items():
        expected = fit.coef_table().loc[rows, "estimate"].to_numpy()
        assert read[f"qtl={q}"].to_numpy()[:4] == pytest.approx(expected)


def test_a_term_shares_a_row_whether_it_is_fixed_or_random(fits, fit):
    table = lq.PaperTable([fits[0.25], fit], 2, keep="z", show="interval", level=0.8)
    rows = [each.average(0.8).loc["z"] for each in (fits[0.25], fit)]
    assert cells(table) == [
        ["z", *(f"{row['estimate']:.2f}" for row in rows)],
        ["", *(f"({row['lower']:.2f}, {row['upper']:.2f})" for row in rows)],
    ]
    assert "80% intervals" in repr(table)


def test_stars_count_the_cuts_above_the_p_value(fits):
    fit = fits[0.25]
    p = fit.coef_table().at["beta[z]", "p"]
    for cuts, count in (([p / 2], 0), ([p / 2, p * 1.01], 1), ([p * 1.02, p * 1.01], 2)):
        (_, estimate), (_, se) = cells(lq.PaperTable(fit, keep="z", stars=cuts))
        assert (estimate.count("*"), se) == (count, f"({fit.average().at['z', 'se']:.3f})")
    assert "*" not in repr(lq.PaperTable(fit))


def test_titles_span_their_quantiles(fits, fit):
    table = lq.PaperTable({"A": fits, "B": fit}, keep="x")
    assert r" & \multicolumn{2}{c}{A} & \multicolumn{1}{c}{B} \\" in table.to_latex()
    assert r"\cmidrule(lr){2-3}\cmidrule(lr){4-4}" in table.to_latex()
    assert '<th colspan="2" style="text-align: center">A</th>' in table.to_html()
    assert table.to_markdown().startswith("|  | A, qtl=0.25 | A, qtl=0.75 | B, qtl=0.5 |\n")


def test_labels_and_titles_stay_text(table):
    assert repr(table).count(LABEL) == unescape(table.to_html()).count(LABEL) == 2
    assert "<b>" not in table.to_html()
    markdown = r"=&lt;b&gt;5% &amp; \$x\_1\$ \| \\input{a} #\~^ \[a\]\*"
    assert table.to_markdown().count(markdown) == 3
    head, _, row, *_ = csv.reader(io.StringIO(table.to_csv()))
    assert (head[1], row[0]) == (f"'{LABEL}, qtl=0.25", f"'{LABEL}")


def test_word_file_reads_back(table, fit, tmp_path):
    docx = pytest.importorskip("docx")
    table.save(tmp_path / "table.docx")
    document = docx.Document(str(tmp_path / "table.docx"))
    read = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert read[:2] == [["", LABEL, LABEL, "Mixture"], ["", "qtl=0.25", "qtl=0.75", "qtl=0.5"]]
    assert [row[0] for row in read[2:7]] == ["trt", "", LABEL, "", "Log-likelihood"]
    trt = fit.average().loc["trt"]
    assert read[2][3].rstrip("*") == f"{trt['estimate']:.3f}".replace("-", "\u2212")
    assert read[3][3] == f"({trt['se']:.3f})"
    assert "*** p < 0.001" in document.paragraphs[-1].text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on the PATH")
def test_latex_compiles(table, fit, tmp_path):
    tables = "\n\n".join(each.to_latex() for each in (table, lq.PaperTable(fit, show="interval")))
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{opening}\n{tables}\\end{{document}}\n")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
    assert (tmp_path / "paper.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["age"]}, "keep= names 'age'"),
        ({"keep": []}, "keep= is empty"),
        ({"labels": {"age": "Age"}}, "labels= names 'age'"),
        ({"show": "t"}, "show"),
        ({"stars": [5]}, "stars"),
    ],
)
def test_mistakes_are_explained(fits, options, message):
    with pytest.raises(ValueError, match=message):
        lq.PaperTable(fits, **options)
