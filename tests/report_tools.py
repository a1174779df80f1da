"""Reading a report, and making it again."""

import html
import re
import shlex
from pathlib import Path

from dxunc.cli.main import main


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<(style|pre)>.*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL)).split())


def made_again(page):
    """What the page's own command writes."""
    words = shlex.split(html.unescape(re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)[-1]))
    assert main(words[1:]) == 0
    return Path("report.html").read_text("utf-8")
