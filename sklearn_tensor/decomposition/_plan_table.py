"""A plan as text for people."""

from collections.abc import Mapping

from sklearn_tensor._solvers.plan import Draw, Plan, Route, Step


class PlanTable(str):
    """Text that shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def describe(plan: Plan | None, parameters: Mapping[str, object], *notes: str) -> PlanTable:
    """The steps in order, `notes`, and those of the estimator's `parameters` that had no effect."""
    steps = plan.steps if plan else ()
    lines = []
    if plan and steps:
        header = ("axis", "length", "kept", "route", "sketch", "steps", "columns")
        rows = [header, *(_row(step, plan.shape[step.axis]) for step in steps)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += notes
    drawn = [step for step in steps if step.route is not Route.EXACT or step.sample]
    had_effect = {
        "q": any(step.route is not Route.EXACT for step in steps),
        "epsilon": any(step.epsilon for step in steps),
        "sketch_size": drawn or parameters.get("sketch_size") is not None,
        "sampling_rate": any(map(_uses_the_rate, steps)),
        "random_state": drawn,
        "n_refine": plan and not plan.sweeps.skipped_because,
    }
    unused = [name for name, used in had_effect.items() if name in parameters and not used]
    if unused:
        lines.append(f"No effect: {', '.join(unused)}.")
    return PlanTable("\n".join(lines))


def sweeps_note(plan: Plan, made: int) -> str:
    if plan.sweeps.skipped_because:
        return f"Sweeps: none, since {plan.sweeps.skipped_because}."
    return f"Sweeps: {made or 'none'}."


def _uses_the_rate(step: Step) -> bool:
    return step.route is Route.ALTERNATING or (bool(step.sample) and step.draw is Draw.UNIFORM)


def _row(step: Step, length: int) -> tuple[str, ...]:
    steps = "-" if step.route is Route.EXACT else f"{'up to ' if step.epsilon else ''}{step.q}"
    route = step.route.value
    size = step.size or "-"
    columns = f"{step.sample} {step.draw.value}" if step.sample else "all"
    return tuple(map(str, (step.axis, length, step.rank, route, size, steps, columns)))
