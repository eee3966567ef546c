"""A self-contained HTML page, which has no scripts and loads nothing."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

from matplotlib.axes import Axes

from sylvnet.files.write import writing
from sylvnet.schemas.reports import Outcome
from sylvnet.views.plots import new_axes

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 70rem; margin: 0 auto; padding: 1rem; }
p { overflow-wrap: anywhere }
header { border-left: .4rem solid; padding: .2rem 1rem; background: #f5f7fa; }
.exit0 { border-color: #1a7f4b } .exit3 { border-color: #b7791f } .exit5 { border-color: #c0392b }
h1 { margin: .4rem 0 } h2 { font-size: 1.15rem; margin: 1.4rem 0 .4rem }
dl { display: flex; flex-wrap: wrap; gap: .5rem 2.2rem } dt { color: #586474; font-size: .85rem }
dd { margin: 0; font-size: 1.15rem }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 0 2rem }
img { width: 100% } .scroll { max-height: 26rem; overflow: auto }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .25rem .8rem .25rem 0; border-bottom: 1px solid #dde2e9 }
"""


def write_page(path: Path, title: str, body: str) -> None:
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="sylvnet report, version {Outcome.model_fields["version"].default}">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{_STYLE}</style></head><body>
{body}</body></html>
"""
    with writing(path) as file:
        file.write(page.encode(errors="replace"))  # a file's name need not be text


def time_now() -> str:
    now = datetime.now().astimezone()
    return f'<time datetime="{now.isoformat(timespec="seconds")}">{now:%Y-%m-%d %H:%M %Z}</time>'


def figure_list(figures: Mapping[str, object]) -> str:
    items = (f"<div><dt>{name}</dt><dd>{escape(str(value))}</dd></div>" for name, value in figures.items())
    return f"<dl>{''.join(items)}</dl>"


def picture(title: str, draw: Callable[[Axes], None]) -> str:
    figure, axes = new_axes()
    draw(axes)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<section><h2>{title}</h2><img alt="{escape(title)}" src="{source}"></section>'


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{cell}</th>" for cell in heading)
    body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'
