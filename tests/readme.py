"""Run an example of the README, and check that it prints what the README shows."""

import contextlib
import io
import re
from pathlib import Path

import pytest

import lqmix_pm as lq

EXAMPLE = re.compile(r"```python\n(.*?)```\s+```text\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")


def check(number, tolerance):
    """Words must match. Another machine may round a number the other way, or draw another chain."""
    text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, shown = EXAMPLE.findall(text)[number]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {"lq": lq})
    assert _words(printed.getvalue()) == pytest.approx(_words(shown), abs=tolerance)


def _words(text):
    return [float(word) if NUMBER.fullmatch(word) else word for word in text.split()]
