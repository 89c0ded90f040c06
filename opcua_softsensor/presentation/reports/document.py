"""One HTML file that needs nothing else. Everything given to it is text, and is escaped here."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from opcua_softsensor import times
from opcua_softsensor.errors import as_flags
from opcua_softsensor.presentation.plots import assets
from opcua_softsensor.presentation.plots.figure import Plot
from opcua_softsensor.presentation.tables import Table
from opcua_softsensor.presentation.words import spell_number
from opcua_softsensor.whole_files import write_whole

_STATIC = Path(__file__).parent / "static"


class Document:
    def __init__(self, title: str, subtitle: str, facts: Mapping[str, str] | None = None) -> None:
        self._title = title
        self._figures: list[object] = []
        listed = "".join(f"<dt>{escape(name)}</dt><dd>{escape(fact)}</dd>" for name, fact in (facts or {}).items())
        self._parts = [f'<h1>{escape(title)}</h1><p class="muted">{escape(subtitle)}</p><dl>{listed}</dl>']

    def verdict(self, headline: str, remarks: Iterable[tuple[str, bool]] = (), is_concern: bool = False) -> None:
        """Each remark comes with whether it is a concern."""
        items = "".join(f'<li class="{"concern" * concern}">{_prose(text)}</li>' for text, concern in remarks)
        tone = "warning" * is_concern
        self._parts.append(f'<div class="notice verdict {tone}"><h3>{escape(headline)}</h3><ul>{items}</ul></div>')

    def heading(self, text: str, explanation: str = "") -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")
        if explanation:
            self._parts.append(f'<p class="explanation">{_prose(explanation)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], tones: Sequence[str] = ()) -> None:
        self.show(Table("", header, list(rows), tones))

    def show(self, table: Table) -> None:
        self._parts.append(f'<div class="sheet">{table.html(lambda value: spell_number(value, 3))}</div>')

    def plots(self, plots: Iterable[Plot], small: bool = False) -> None:
        cards = []
        for plot in plots:
            self._figures.append(plot.figure)
            title, unit, caption = escape(plot.title), escape(plot.unit), escape(plot.caption)
            cards.append(
                f'<figure class="card"><header><div><h3>{title} <span class="unit">{unit}</span></h3>'
                f'<p class="caption">{caption}</p></div></header>'
                f'<div class="plot" role="img" aria-label="Plot of {title}"></div><ul class="key"></ul></figure>'
            )
        self._parts.append(f'<div class="cards {"small" * small}">{"".join(cards)}</div>')

    def code(self, text: str) -> None:
        self._parts.append(f'<pre class="sheet">{escape(text)}</pre>')

    def notes(self, remarks: Sequence[str], most: int = 100) -> None:
        if remarks:
            shown = [*remarks[:most], *[f"And {len(remarks) - most} more."] * (len(remarks) > most)]
            self.heading("Notes")
            self._parts.append(f'<ul class="notes">{"".join(f"<li>{_prose(text)}</li>" for text in shown)}</ul>')

    def html(self) -> str:
        style = "".join(path.read_text("utf-8") for path in (assets.STATIC / "base.css", _STATIC / "report.css"))
        files = (assets.plotly_script(), assets.STATIC / "plots.js", _STATIC / "report.js")
        scripts = [re.sub(r"<(?=/script|!--)", r"\\x3c", path.read_text("utf-8")) for path in files]
        policy = assets.policy(" ".join(map(assets.digest, scripts)), assets.digest(style))
        figures = json.dumps(self._figures, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        made = f"opcua-softsensor {version('opcua-softsensor')}, {times.to_datetime(times.now()):%Y-%m-%d %H:%M} UTC"
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
            f"<title>{escape(self._title)}</title><style>{style}</style>{assets.style_blockers()}</head>\n<body>"
            f'<header class="masthead"><span class="brand">Soft sensor</span><span>{escape(made)}</span></header>\n'
            "<main>" + "\n".join(self._parts) + "</main>\n"
            f'<script id="figures" type="application/json">{figures}</script>\n'
            + "".join(f"<script>{script}</script>\n" for script in scripts)
            + "</body></html>\n"
        )

    def save(self, path: Path) -> None:
        write_whole(path, self.html().encode("utf-8", "replace"))


def _prose(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(as_flags(text)))
