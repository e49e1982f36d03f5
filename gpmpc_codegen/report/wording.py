"""Numbers and tables in words, the same on the terminal and in the report."""

from collections.abc import Mapping
from typing import Any

_CAMPAIGN_ROWS = {
    "runs": "Runs",
    "collisions": "Collisions",
    "collisions_from_behind": "Of those, from behind in lane",
    "unfinished": "Unfinished",
    "delay_mean": "Mean delay (s)",
    "distance_kept": "Share of steps with the time gap",
    "probability_bound_mean": "Probability bound",
    "runs_with_hard_braking": "Runs that brake over 4 m/s\N{SUPERSCRIPT TWO}",
    "reversals_mean": "Reversals a run",
    "fallback_steps": "Fallback steps",
}


def cell(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.3g}"
    return "-" if value is None else str(value)


def percent(share: float | None) -> str:
    """Only the whole is shown as 100%."""
    return "-" if share is None else f"{min(share, 0.999) if share < 1 else share:.1%}"


def campaign_tables(result: Mapping[str, Any]) -> list[list[list[Any]]]:
    """One for each kind of traffic that was run, with a column for each contender. The first row is the header."""
    tables = []
    for traffic, title in (("single", "One vehicle"), ("full", "Full traffic")):
        if columns := result[traffic]:
            rows = [[label, *(each[key] for each in columns.values())] for key, label in _CAMPAIGN_ROWS.items()]
            rows += [
                [f"{label} step (\N{MICRO SIGN}s)", *(each["step_time"][key] for each in columns.values())]
                for key, label in (("median_us", "Median"), ("max_us", "Worst"))
            ]
            tables.append([[title, *columns], *rows])
    return tables


def incident(run: Mapping[str, Any]) -> str:
    what = " ".join(map(_collision, run["collisions"])) or "A deadlock."
    return f"Run {run['run']}, with {run['scenario']}: {what}"


def _collision(collision: Mapping[str, Any]) -> str:
    """In full traffic, the vehicle need not be the one that the scenario is about."""
    how = " from behind" if collision["from_behind"] else ""
    where = ", where its track begins" if collision["at_first_sight"] else ""
    return (
        f"Vehicle {collision['vehicle']} hits the ego{how} at {collision['time']:.2f} s{where}, "
        f"with the ego at {3.6 * collision['ego_speed']:.1f} km/h."
    )


def prediction_quality(result: Mapping[str, Any]) -> list[str]:
    longest = result["by_horizon"][-1]
    bound = "a tube" if longest["tracks_x"] is None else "the paper's bound on each axis"
    return [
        f"{result['horizons']:,} horizons of {result['tracks']} held-out tracks.",
        f"On {percent(longest['tracks_both'])} of the tracks, {1 - result['omega']:.1%} of the "
        f"horizons stay inside {bound}. On {percent(result['whole_tracks'])}, all stay inside a tube.",
        f"At the horizon's end: a mean error of {cell(result['end_error_mean'])} m for moving vehicles "
        f"(constant velocity: {cell(result['constant_velocity_error_mean'])} m), "
        f"and a median radius of {cell(result['end_radius_median'])} m.",
    ]


def run_summary(result: Mapping[str, Any]) -> list[str]:
    lines = [
        f"{result['scenario']}: {result['collisions']} collisions "
        f"and {result['fallback_steps']} fallbacks in {result['steps']} steps.",
        *map(_collision, result["collision_details"]),
        f"The ego slows to {3.6 * result['lowest_speed']:.1f} km/h at {result['lowest_speed_time']:.2f} s.",
    ]
    if result["least_distance"] is not None:
        lines.append(
            f"Least distance: {result['least_distance']:.1f} m. "
            f"Least margin over the time gap: {result['least_distance_margin']:.2f} m."
        )
    dropped = result["dropped_at"].items()
    return lines + [f"'{name}' is dropped at {time:.2f} s." for name, time in dropped if time is not None]


def movement_rows(recordings: Mapping[str, Any]) -> list[list[Any]]:
    return [list(row.values()) for row in recordings["movements"] + recordings["rare_movements"]]


def compression_on_run(verification: Mapping[str, Any]) -> str:
    error = verification["compression_error"]
    return (
        f"On this run, the tubes differ from the exact GPs' by {error['at_share']:.3f} m at {error['share']:.0%}, "
        f"and by {error['max']:.3f} m at most. That includes intentions that were not taken; the budget of "
        f"{error['budget']:g} m is for those that are."
    )
