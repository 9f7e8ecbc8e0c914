"""Run the README's example, and check that it prints what the README shows."""

import contextlib
import io
import re
from pathlib import Path


def check():
    text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", text, re.DOTALL).groups()
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        exec(code, {})
    assert printed.getvalue() == shown, printed.getvalue()


if __name__ == "__main__":
    check()
