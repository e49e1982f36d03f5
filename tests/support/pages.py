"""Reading an HTML page, and running it in a real browser."""

import subprocess
from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data if self.lasttag not in ("script", "style") else ""

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def in_browser(path, folder):
    """The page once its script has run, and the console's complaints. No host name resolves."""
    options = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking --dump-dom"
    options += " --disable-component-update --enable-logging=stderr --force-prefers-reduced-motion"
    command = ["chromium", *options.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}"]
    result = subprocess.run([*command, Path(path).as_uri()], capture_output=True, text=True, timeout=120, check=True)
    return result.stdout, [line for line in result.stderr.splitlines() if "CONSOLE" in line]
