"""From expressions and templates to a C project."""
