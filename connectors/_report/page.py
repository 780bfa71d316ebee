"""One file that holds its own style, scripts and data, and may load or run nothing else."""

import gzip
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

import msgspec

from .markup import Content, Markup, tag

# Bokeh makes its styles as it runs. No script runs but those whose hashes follow.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src"
_OWN_SCRIPTS = ("axes.js", "charts.js", "tooltip.js", "page.js")


def page(title: str, content: Content, data: object) -> str:
    """`data` is for page.js."""
    from bokeh.resources import Resources

    library = Resources(mode="inline", components=["bokeh", "bokeh-api"], log_level="warn")
    scripts = [*library.js_raw, "\n".join(map(_asset, _OWN_SCRIPTS))]
    hashes = (f"'sha256-{_base64(sha256(script.encode()).digest())}'" for script in scripts)
    packed = gzip.compress(msgspec.json.encode(data), compresslevel=6, mtime=0)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=" ".join([_POLICY, *hashes])),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(_asset("style.css"))),
    ]
    body = [
        tag("main", content),
        tag("div", tag("div"), id="tooltip", role="tooltip", hidden=""),
        tag("script", _base64(packed), type="application/gzip", id="data"),
        (tag("script", Markup(script)) for script in scripts),
    ]
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _base64(data: bytes) -> str:
    return b64encode(data).decode()
