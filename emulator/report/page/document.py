"""The file around a page's blocks."""

import importlib.util
from collections.abc import Iterable
from pathlib import Path

from emulator.files.output import replacing
from emulator.report.page.blocks import Html, tag

# The browser itself then refuses every request, whatever a page holds.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
"""
_HERE = Path(__file__).parent


def write_page(path: Path, title: str, blocks: Iterable[Html | None], subtitle: str = "") -> Path:
    """Write one file that needs no other. Blocks that are None are left out."""
    header = tag("header", tag("h1", title), tag("p", subtitle) if subtitle else None)
    body = tag("main", header, *blocks).markup
    style = tag("style", Html((_HERE / "page.css").read_text(encoding="utf-8"))).markup
    parts = [(_HEAD + tag("title", title).markup + style + body).encode(errors="replace")]
    if 'class="plot"' in body:
        for script in (_plotly_js(), _HERE / "page.js"):
            parts += [b"\n<script>", script.read_bytes(), b"</script>"]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(b"".join([*parts, b"\n</html>\n"]))
    return path


def _plotly_js() -> Path:
    """The script that the plotly package ships, found without the cost of importing it."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'plotly'")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
