"""The results as Markdown."""

from statistics import geometric_mean

from scoring import TOLERANCE

NAMES = {
    "ours": "Ours",
    "defaults": "Ours, by default",
    "acados": "acados",
    "fatrop": "Fatrop",
    "tinympc": "TinyMPC",
    "osqp": "OSQP",
}
_MEASURES = ("warm", "median"), ("warm", "mean"), ("warm", "worst"), ("cold", "median"), ("cold", "worst")


def tables(results):
    parts = [
        _times(results, "warm"),
        _times(results, "cold"),
        _ratios(results),
        _cortex_m7(results),
        _settings(results),
    ]
    return "\n\n".join(each for each in parts if each)


def ratio(result, peer, start, measure):
    """How many times faster we are."""
    return result[start][peer][measure] / result[start]["ours"][measure]


def _table(title, head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return f"{title}\n\n" + "\n".join(f"| {' | '.join(each)} |" for each in lines) if rows else ""


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 3 else 2}f}"


def _label(name, result):
    return f"{name} ({', '.join(map(str, result['size']))}){' *' * result['is_held_out']}"


def _cell(found):
    if found is None:
        return ""
    missed = f" ({found['missed']} of {found['steps']} missed)" if found["missed"] else ""
    return f"{_number(1e6 * found['median'])}; {_number(1e6 * found['worst'])}{missed}"


def _times(results, start):
    solvers = [each for each in NAMES if any(each in result[start] for result in results.values())]
    measure, rows = "median" if start == "warm" else "worst", []
    has_ratio = {"ours", "acados"} <= set(solvers)
    for name, result in results.items() if solvers else ():
        rows.append([_label(name, result), *(_cell(result[start].get(each)) for each in solvers)])
        rows[-1] += [_number(ratio(result, "acados", start, measure))] if has_ratio else []
    title = (
        f"{start.capitalize()}, in microseconds: median; worst. A step is missed if it fails, or if its first input is "
        f"more than {TOLERANCE:.0%} off. * marks a held-out problem."
    )
    head = ["Problem (states, inputs, stages)", *map(NAMES.get, solvers), *[f"acados / ours, {measure}"] * has_ratio]
    return _table(title, head, rows)


def _ratios(results):
    groups = {
        "tuned on": [each for each in results.values() if not each["is_held_out"]],
        "held out": [each for each in results.values() if each["is_held_out"]],
    }
    lines = [(peer, label, group) for peer in list(NAMES)[2:] for label, group in groups.items()]
    lines += [("tinympc", "its own quadrotor", [results["quadrotor"]])] if "quadrotor" in results else []
    rows = []
    for peer, label, group in lines:
        if both := [each for each in group if {"ours", peer} <= set(each["warm"])]:
            ratios = ([ratio(each, peer, *measure) for each in both] for measure in _MEASURES)
            cells = (f"{_number(geometric_mean(each))}; {_number(min(each))}" for each in ratios)
            missed = (
                sum(each[start][name]["missed"] for each in both for start in ("warm", "cold"))
                for name in ("ours", peer)
            )
            rows.append([NAMES[peer], f"{label} ({len(both)})", *cells, "; ".join(map(str, missed))])
    head = ["Peer", "Problems", *(f"{start.capitalize()}, {measure}" for start, measure in _MEASURES)]
    return _table(
        "How many times faster we are: geometric mean; least.", [*head, "Missed steps: ours; the peer's"], rows
    )


def _cortex_m7(results):
    rows = [
        [
            _label(name, result) + " (roomy)" * found["is_roomy"],
            "; ".join(f"{found[each] / 1000:,.0f}" for each in ("median", "worst", "first")),
            "; ".join(f"{found[each] / 1024:,.0f}" for each in ("flash_bytes", "ram_bytes")),
            f"{found['build_seconds']:.0f}",
            f"{found['failed']} of {found['steps']}",
            str(found["out_of_budget"]),
        ]
        for name, result in results.items()
        if (found := result.get("cortex-m7"))
    ]
    title = "On the Cortex-M7, in float32. A roomy one has 100 times the clock and 4 MiB of RAM."
    instructions = "Thousands of instructions: warm median; warm worst; first step"
    head = ["Problem", instructions, "Flash; RAM (KiB)", "Build (s)", "Failed steps", "Out of budget"]
    return _table(title, head, rows)


def _settings(results):
    def words(found):
        return ", ".join(f"{key} {value}" for key, value in found["settings"].items())

    rows = [
        [name, NAMES[peer], words(result["warm"][peer]), words(result["cold"][peer])]
        for name, result in results.items()
        for peer in result["warm"]
    ]
    return _table("The best settings.", ["Problem", "Solver", "Warm", "Cold"], rows)
