"""Bring the pages that live outside docs/ into the site, so that one link serves in both places."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
OUTSIDE = ("CHANGELOG.md", "CONTRIBUTING.md", "studies/tables.md")


def on_files(files, config):
    for name in OUTSIDE:
        text = (ROOT / name).read_text("utf-8").replace("](../docs/", "](").replace("](docs/", "](")
        files.append(File.generated(config, Path(name).name, content=text))
    return files


def on_page_markdown(markdown, **_):
    for name in OUTSIDE:
        markdown = markdown.replace(f"](../{name}", f"]({Path(name).name}")
    return markdown
