"""Bring the pages that live outside docs/ into the site, so that one link serves in both places."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
OUTSIDE = ("CHANGELOG.md", "CONTRIBUTING.md", "studies/*.md", "studies/*.png")


def on_files(files, config):
    for path in sorted(path for pattern in OUTSIDE for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """In the site, docs/ is the root."""
    if Path(page.file.abs_src_path).is_relative_to(ROOT / "docs"):
        return markdown.replace("](../", "](")
    return re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
