"""A MkDocs hook that turns the manual's TeX into MathML, so that the site needs no script to show it."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(match: re.Match[str]) -> str:
    tag, tex = match.groups()
    mathml = convert(html.unescape(tex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="equation">{mathml}</{tag}>'


def on_page_content(page_html: str, **_: Any) -> str:
    return _MARKED.sub(_as_mathml, page_html)
