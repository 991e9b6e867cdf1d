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
    texts = (child if isinstance(child, Html) else html.escape(str(child)) for child in children)
    return Html(separator.join(texts))


def bullets(lines: Iterable[object]) -> Html:
    return tag("ul", joined(tag("li", line) for line in lines))


def table(
    header: Sequence[object], rows: Iterable[Sequence[object]], numeric: Sequence[bool]
) -> Html:
    def row(cells: Sequence[object], name: str, **attributes: str) -> Html:
        styles = ["number" if is_number else "words" for is_number in numeric]
        pairs = zip(cells, styles, strict=True)
        return tag("tr", *(tag(name, cell, class_=style, **attributes) for cell, style in pairs))

    body = joined(row(cells, "td") for cells in rows)
    return tag("table", tag("thead", row(header, "th", scope="col")), tag("tbody", body))
