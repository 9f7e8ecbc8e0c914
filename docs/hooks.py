"""Build steps for the site: run the examples, add the notebooks, and typeset the mathematics.

Every `python` and `console` block runs, in a fresh folder for each page, and what it prints or
draws goes below it. So an example that breaks fails the build.
"""

import base64
import contextlib
import html
import io
import json
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from latex2mathml.converter import convert
from mkdocs.structure.files import File

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
plt.switch_backend("Agg")
pd.set_option("display.width", 100, "display.max_columns", 12, "display.precision", 3)


def on_files(files, config):
    for path in sorted(Path(config.config_file_path).parent.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        files.append(
            File.generated(
                config, f"notebooks/{path.stem}.md", content="\n\n".join(map(_cell, cells))
            )
        )
    return files


def on_page_markdown(markdown, page, **_):
    # The pages are written to read well in the repository, whose links and tables differ.
    markdown = re.sub(r"\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"(\1.md)", markdown)
    markdown, namespace = markdown.replace(r" \| ", " | "), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(lambda block: _run(block, namespace), markdown)


def on_page_content(content, **_):
    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return MATH.sub(typeset, content).replace(" ± ", "&nbsp;±&nbsp;")


def _run(block, namespace):
    language, code = block.groups()
    if language == "console":
        done = subprocess.run(code, shell=True, check=True, stdout=subprocess.PIPE, text=True)
        return f"```sh\n{code}```" + _text(done.stdout)
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(code, namespace)
    result = block[0] + _text(printed.getvalue())
    for number in plt.get_fignums():
        image = io.BytesIO()
        plt.figure(number).savefig(image, format="png", dpi=100)
        result += _image(base64.b64encode(image.getvalue()).decode())
    plt.close("all")
    return result


def _cell(cell):
    """Show a notebook's cell with its stored output."""
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    result = f"```py\n{source}\n```"
    for output in cell["outputs"]:
        data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
        if "image/png" in data:
            result += _image(data["image/png"].strip())
        elif "text/html" in data:
            result += f'\n\n<div class="result">{data["text/html"]}</div>'
        else:
            result += _text(data.get("text/plain") or "".join(output.get("text", "")))
    return result


def _text(text):
    return f"\n\n```{{.text .output .no-copy}}\n{text.rstrip()}\n```" if text.strip() else ""


def _image(encoded):
    source = f"data:image/png;base64,{encoded}"
    return f'\n\n<p><img alt="The plot that the code above draws" src="{source}"></p>'
