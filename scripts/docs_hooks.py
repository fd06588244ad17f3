"""What `make docs` adds to the pages: the README as the home page, MathML, and the docstrings as `help` shows them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import gpusticky

ROOT = Path(__file__).parents[1]
_LENIENT: Any = {"warn_unknown_params": False}  # the options are keywords that no signature in the source names


def on_files(files: Files, config: Any) -> Files:
    for name, source in {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md"}.items():
        text = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / source).read_text())
        files.append(File.generated(config, name, content=text))
    for path in [*ROOT.glob("examples/*.*"), ROOT / "CITATION.cff"]:
        files.append(File.generated(config, str(path.relative_to(ROOT)), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A browser draws MathML with no script, so the site works offline."""
    markdown = markdown.replace("](../examples/", "](examples/")
    return re.sub(r"^```math\n(.*?)^```", lambda m: convert(m[1], display="block"), markdown, flags=re.M | re.S)


class RuntimeDocstrings(griffe.Extension):
    """The section Parameters of a command is made on import, from `options.py`."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.name in gpusticky.__all__ and obj.docstring and not obj.is_module:
            public = getattr(gpusticky, obj.name)
            if obj.path == f"{public.__module__}.{obj.name}":
                obj.docstring = griffe.Docstring(public.__doc__, parent=obj, parser="numpy", parser_options=_LENIENT)
