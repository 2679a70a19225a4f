"""This module extracts the examples in docs/, so that tests can run them."""

import re
import textwrap

from tools.runtime.steps import CHECKOUT

PAGES = sorted([*CHECKOUT.glob("docs/**/*.md"), CHECKOUT / "README.md"])


def code_blocks(page, language):
    """Return the fenced blocks of one language in docs/`page`, in order."""
    text = (CHECKOUT / "docs" / page).read_text()
    blocks = re.findall(rf"^ *```{language}\n(.*?)^ *```$", text, re.DOTALL | re.MULTILINE)
    assert blocks, f"docs/{page} has no {language} block"
    return [textwrap.dedent(block) for block in blocks]
