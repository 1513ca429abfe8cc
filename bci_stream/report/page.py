"""One self-contained HTML page. Everything that is passed as text stays text."""

import base64
import hashlib
import io
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Final, Literal

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bci_stream.storage.saving import write_whole

# Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
COLOURS: Final = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
SIGNED_COLOURS: Final = "RdBu_r"
_DOTS_PER_INCH: Final = 130
_PIXELS_PER_INCH: Final = 96
_PRINT_DOTS_PER_INCH: Final = 200
# Each link takes its picture's data, which the page would otherwise hold twice.
_SAVE_SCRIPT: Final = """
for (const link of document.querySelectorAll("figure a[download]")) {
  link.href = link.closest("figure").querySelector("img").src;
  link.hidden = false;
}"""


def new_figure(width_in: float = 10.0, height_in: float = 3.5) -> Figure:
    """A figure that needs neither pyplot nor a screen. Ten inches fill the page's width."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def figure_text(text: str) -> str:
    """A label from a user or a file, made safe for matplotlib, which reads dollar signs as mathematics."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def plain_axes(axes: Axes, title: str = "", xlabel: str = "", ylabel: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(figure_text(title), fontsize=10)
    axes.set_xlabel(xlabel, fontsize=9)
    axes.set_ylabel(ylabel, fontsize=9)
    axes.tick_params(labelsize=8)


def to_svg(figure: Figure) -> str:
    """Text stays text that can be edited, and the same figure always gives the same file."""
    drawing = io.StringIO()
    with _any_script(), rc_context({"svg.fonttype": "none", "svg.hashsalt": "bci-stream"}):
        figure.savefig(drawing, format="svg", dpi=_PRINT_DOTS_PER_INCH, metadata={"Date": None, "Creator": None})
    return drawing.getvalue()


@contextmanager
def _any_script() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script that the font lacks
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


class Page:
    """Content appears in the order in which it is added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._styles = [files(__package__).joinpath("page.css").read_text(encoding="utf-8")]
        self._scripts: list[str] = []
        self._body = [f"<h1>{escape(title)}</h1>"]
        if subtitle:
            self._body.append(f'<p class="subtitle">{escape(subtitle)}</p>')

    def verdict(self, headline: str, detail: str = "", tone: Literal["good", "bad", "neutral"] = "neutral") -> None:
        self._body.append(f'<div class="verdict {tone}"><strong>{escape(headline)}</strong> {escape(detail)}</div>')

    def section(self, heading: str, introduction: str = "") -> None:
        self._body.append(f"<h2>{escape(heading)}</h2>")
        if introduction:
            self.text(introduction)

    def subsection(self, heading: str) -> None:
        self._body.append(f"<h3>{escape(heading)}</h3>")

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """What is added meanwhile shows when the reader opens it."""
        self._body.append(f"<details><summary>{escape(summary)}</summary>")
        yield
        self._body.append("</details>")

    def text(self, paragraph: str) -> None:
        self._body.append(f"<p>{escape(paragraph)}</p>")

    def items(self, lines: Iterable[str]) -> None:
        self._body.append("<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in headings)
        body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
        self._body.append(
            f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
        )

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed a figure. The caption is also its alternative text."""
        image = io.BytesIO()
        with _any_script():
            figure.set_dpi(_DOTS_PER_INCH)
            canvas = FigureCanvasAgg(figure)  # savefig would draw it twice
            canvas.print_png(image, metadata={"Software": None})  # type: ignore[no-untyped-call]
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
        self._body.append(
            f'<figure><img src="{source}" width="{width}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def svg(self, drawing: str, caption: str, file_name: str) -> None:
        """Embed what `to_svg` gave, with a link that saves it. As an image, it can run no script."""
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.encode(errors="replace")).decode()
        self._body.append(
            f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)} '
            f'<a download="{escape(file_name)}" hidden>Save as SVG</a></figcaption></figure>'
        )
        if _SAVE_SCRIPT not in self._scripts:
            self._scripts.append(_SAVE_SCRIPT)

    def data(self, element_id: str, document: object) -> None:
        """JSON for a script, which reads it with JSON.parse(document.getElementById(id).textContent)."""
        text = json.dumps(document, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        self._body.append(f'<script type="application/json" id="{escape(element_id)}">{text}</script>')

    def trusted_html(self, markup: str) -> None:
        """The package's own markup, such as a viewer's canvas and controls. Never text from a user or a file."""
        self._body.append(markup)

    def trusted_style(self, css: str) -> None:
        self._styles.append(css)

    def trusted_script(self, source: str) -> None:
        """The package's own JavaScript, run as a module after the page has loaded. `onclick=` attributes do not run."""
        self._scripts.append(source)

    def html(self) -> str:
        hashes = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in self._scripts)
        scripts = " ".join(f"'sha256-{digest}'" for digest in hashes) or "'none'"
        policy = f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {scripts}"
        return "\n".join([
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f'<title>{escape(self._title)}</title>\n<link rel="icon" href="data:,">',
            "<style>", *self._styles, "</style>\n</head>\n<body>\n<main>", *self._body, "</main>",
            *(f'<script type="module">{source}</script>' for source in self._scripts),
            "</body>\n</html>\n",
        ])  # fmt: skip

    def save(self, path: Path) -> None:
        write_whole(path, self.html().encode(errors="replace"))
