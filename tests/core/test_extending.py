"""The page on extending the library: its examples run, and what it points to exists."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "chapters/reference/extending.md").read_text(encoding="utf-8")


def test_the_examples_run():
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) == 3
    exec("\n".join(examples), {"__name__": __name__})


def test_the_files_and_tables_that_it_names_exist():
    paths = re.findall(r"`([\w/]+\.py)`", PAGE)
    source = "".join((ROOT / path).read_text(encoding="utf-8") for path in paths)
    tables = re.findall(r"`(_?[A-Z][A-Z_]{4,})`", PAGE)
    assert tables and all(re.search(rf"^{name}\b", source, re.MULTILINE) for name in tables)
