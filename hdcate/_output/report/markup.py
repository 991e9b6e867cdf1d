"""HTML from plain text. Everything that is not already `Html` is escaped."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that this module built."""


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """An HTML element. `class_` stands for `class`, and `aria_label` for `aria-label`."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    if name in ("img", "meta"):
        return Html(f"<{name}{listed}>")
    return Html(f"<{name}{listed}>{joined(children, '')}</{name}>")


def joined(children: Iterable[object], separator: str = "\n") -> Html:
    return Html(separator.join(map(_escaped, children)))


def _escaped(child: object) -> str:
    return child if isinstance(child, Html) else html.escape(str(child))


def bullets(lines: Iterable[object]) -> Html:
    return tag("ul", joined(tag("li", line) for line in lines))


def table(
    header: Sequence[object], rows: Iterable[Sequence[object]], numeric: Sequence[bool]
) -> Html:
    styles = ["number" if is_number else "words" for is_number in numeric]
    names = zip(header, styles, strict=True)
    head = tag("tr", *(tag("th", name, class_=style, scope="col") for name, style in names))
    # A page can have ten thousand cells, so their tags are built once.
    row = tag("tr", *(tag("td", "{}", class_=style) for style in styles))
    body = Html("\n".join(row.format(*map(_escaped, cells)) for cells in rows))
    return tag("table", tag("thead", head), tag("tbody", body))
