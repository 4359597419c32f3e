"""A page's drawings, as figures that give the same bytes each time."""

import io
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dfmatch._paper.page.document import Drawing, fit_for_xml
from dfmatch._paper.page.lettering import fonts_for

# matplotlib's settings and the filters of warnings belong to the whole process.
_drawing = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child must not inherit it from a thread that it lacks.
    os.register_at_fork(
        before=_drawing.acquire, after_in_parent=_drawing.release, after_in_child=_drawing.release
    )


class Picture:
    """It keeps what was drawn, and none of the data."""

    def __init__(self, drawing: Drawing) -> None:
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine
        from matplotlib.text import Text

        self.caption, self._figure = (
            drawing.caption,
            Figure((6.9, 3.6), layout=ConstrainedLayoutEngine(w_pad=0.12)),
        )
        with _style():
            drawing.draw(self._figure.add_subplot())
            texts = self._figure.findobj(Text)
            families, self.lacking = fonts_for(text.get_text() for text in texts)
            for text in texts if families else ():
                text.set_fontfamily([*text.get_fontfamily(), *families])
            self.svg = fit_for_xml(self._saved("svg", {"Date": None}).decode()).encode()
        self._figure.set_layout_engine("none")  # Or each saving would move things a little.
        self.width, self.height = map(float, self._figure.get_size_inches())

    def png(self) -> bytes:
        with _style():
            return self._saved("png", {}, min(200, 8000 / max(self.width, self.height)))

    def _saved(self, kind: str, metadata: dict[str, None], dpi: float = 100) -> bytes:
        file = io.BytesIO()
        self._figure.savefig(file, format=kind, metadata=metadata, dpi=dpi)
        return file.getvalue()


@contextmanager
def _style() -> Iterator[None]:
    from matplotlib import rc_context

    # Text stays text, so the reader's own fonts draw the scripts that matplotlib's lack.
    style: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "dfmatch"}
    style["text.hinting"] = "no_hinting"  # Or text would be wider in Word than it was laid out.
    with _drawing, rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield
