"""Where the templates, targets and examples are: inside an installed package, or beside it in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
_ROOT = PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parent

TEMPLATES = _ROOT / "templates"
TARGETS = _ROOT / "targets"
EXAMPLES = _ROOT / "examples"
