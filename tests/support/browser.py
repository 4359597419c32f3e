"""Measures a page in Chromium."""

import html
import json
import re
import shutil
import subprocess

import pytest

_NAMES = "chromium", "chromium-browser", "google-chrome"
_BROWSER = next(filter(None, map(shutil.which, _NAMES)), None)
needs_a_browser = pytest.mark.skipif(_BROWSER is None, reason="Chromium is not installed")


def measured(source, width, expression, folder):
    """What a JavaScript expression of `page` gives, in a window of that width."""
    script = (
        "onload = () => { const page = frames[0].document; "
        f"document.body.textContent = JSON.stringify({expression}) }}"
    )
    file = folder / "frame.html"
    frame = f'<iframe width="{width}" srcdoc="{html.escape(source)}"></iframe>'
    file.write_text(f"{frame}<script>{script}</script>", "utf-8")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [
        _BROWSER,
        "--headless",
        "--no-sandbox",
        *offline,
        f"--user-data-dir={folder / 'user'}",
    ]
    shown = subprocess.run(
        [*command, "--dump-dom", file.as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    return json.loads(re.search("<body>(.*)</body>", shown.stdout)[1])
