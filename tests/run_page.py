"""Runs the examples of one page of the manual in the current folder: python run_page.py PAGE.md

A ``python`` block is run, all of a page in one namespace, and so is a ``sh run`` block. A block marked
``file=NAME`` is saved under that name instead; one marked ``no-run`` needs the reader's own files.
"""

import re
import shlex
import sys
from pathlib import Path


def blocks(page):
    """Each fenced block's marks and text."""
    found = re.findall(r"^```(\S[^\n]*)\n(.*?)^```$", Path(page).read_text(encoding="utf-8"), re.M | re.S)
    return [(marks.split(), text) for marks, text in found]


def commands(text):
    """The arguments of each synthrain command in a block."""
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"(\S*/)?synthrain ", line)]


def run(page):
    from synthrain.cli import app

    namespace = {"__name__": "example"}
    for marks, text in blocks(page):
        if marks[-1].startswith("file="):
            Path(marks[-1].removeprefix("file=")).write_text(text, encoding="utf-8")
        elif marks == ["python"]:
            exec(compile(text, f"<{Path(page).name}>", "exec"), namespace)
        elif marks == ["sh", "run"]:
            for arguments in commands(text):
                assert not app(arguments, standalone_mode=False), arguments


if __name__ == "__main__":
    run(sys.argv[1])
