"""Run an example of the manual, so that its picture and its test come from the very code that is shown."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def run_sections(page: str, *headings: str) -> dict[str, object]:
    """The Python blocks under the headings that begin so, one after another. Returns their variables."""
    sections, names = (DOCS / page).read_text("utf-8").split("\n## "), {}
    for heading in headings:
        (section,) = [each for each in sections if each.startswith(heading)]
        for block in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
            exec(block, names)
    return names
