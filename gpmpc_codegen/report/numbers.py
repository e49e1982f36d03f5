"""Numbers in words, the same on the terminal and in the report."""

Cell = str | float | None


def cell(value: Cell) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.3g}"
    return "-" if value is None else str(value)


def percent(share: float | None) -> str:
    """Only the whole is shown as 100%."""
    return "-" if share is None else f"{min(share, 0.999) if share < 1 else share:.1%}"


def with_unit(value: Cell, unit: str) -> str:
    return f"{cell(value)} {unit}".strip()
