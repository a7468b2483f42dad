"""Runs the cells of notebook.md, and puts their output and pictures into the manual: `python docs/run_notebook.py`."""

import ast
import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from pictures import IMAGES, save

PAGE = Path(__file__).with_name("notebook.md")
CELL = re.compile(r"(```python\n(.*?)```\n\n)(?:```text\n.*?```|(!\[[^\]]*\]\(images/([\w-]+)\.png\)))", re.DOTALL)


def run(images: Path = IMAGES) -> tuple[str, dict[str, Any]]:
    """The page with each cell's output under it, and the cells' variables."""
    variables: dict[str, Any] = {}

    def run_cell(match: re.Match) -> str:
        cell, code, link, picture = match.groups()
        with (
            redirect_stdout(io.StringIO()) as printed,
            plt.rc_context({"figure.figsize": (8, 4), "figure.constrained_layout.use": True}),
        ):
            *first, last = ast.parse(code).body
            exec(compile(ast.Module(first, []), PAGE.name, "exec"), variables)
            exec(
                compile(ast.Interactive([last]), PAGE.name, "single"), variables
            )  # shows its value, as a notebook does
        if not picture:
            return f"{cell}```text\n{printed.getvalue()}```"
        save(plt.gcf(), picture, images, colours=128)
        return cell + link

    return CELL.sub(run_cell, PAGE.read_text()), variables


if __name__ == "__main__":
    PAGE.write_text(run()[0])
