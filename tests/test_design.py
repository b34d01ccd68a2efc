"""What a reader of the package can rely on, beside the import contracts in pyproject.toml."""

import ast
import re
from collections import Counter
from pathlib import Path

import tvdenoise

ROOT = Path(__file__).parents[1]


def test_each_type_name_is_defined_once():
    names = Counter()
    for path in Path(tvdenoise.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                names[node.name.lstrip("_")] += 1
            elif isinstance(node, ast.Assign) and re.fullmatch(r"[A-Z][a-z]\w*", name := ast.unparse(node.targets[0])):
                names[name] += 1
    assert len(names) > 100
    assert not [name for name, count in names.items() if count > 1]


def test_the_manual_links_only_to_files_that_exist():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
        assert not [link for link in links if not (page.parent / link).exists()], page
