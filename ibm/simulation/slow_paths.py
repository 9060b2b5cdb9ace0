"""Names the formulas that keep the engine off its fast path, where a run has shown that some do."""

from collections.abc import Callable, Mapping

from ibm.model import Model
from ibm.model.expressions import Aggregate, Expression, roles_read, walk
from ibm.simulation.compiler.bytecode import Bytecode
from ibm.simulation.compiler.founders import model_founders
from ibm.simulation.compiler.lowering import ProgramInput
from ibm.simulation.compiler.plan import Plan, make_plan


def hints(model: Model, effort: Mapping[str, float]) -> list[str]:
    """`effort` has the engine's counters, and the events that they came with."""
    if model.discrete:
        pairwise = _keys(model, _reads_pairs)
        cause = "a sum that reads both individuals costs a term for each pair of trait values."
        return [f"{pairwise}: {cause}"] if pairwise else []
    events, found = max(effort["events"], 1), []
    if effort["slow_epochs"] > 0.001 * events:
        found.append(
            "Bounds often could not show that every rate is finite and not negative, so rates were "
            "worked out one by one. Look for a difference near zero, or a divisor that can reach it, "
            "and guard it with max(…)."
        )
    elif effort["full_sums"] > 0.001 * events and (nonlinear := _nonlinear_rates(model)):
        found.append(
            f"{nonlinear}: not linear in a sum, so {effort['full_sums'] / events:.2g} sums for each event "
            "were taken over every individual. A rate that is linear in its sums needs none."
        )
    if effort["nulls"] > 3 * events:
        found.append(
            f"{_keys(model, _reads_pairs) or 'The rates'}: loose bounds cost "
            f"{effort['nulls'] / events:.0f} null candidates for each event. "
            "Few individuals, many traits or a very narrow kernel can cause this."
        )
    return found


def _reads_pairs(expression: Expression) -> bool:
    sums = (node for node in walk(expression) if isinstance(node, Aggregate))
    return any(roles_read(each) and "other" in roles_read(each.body) for each in sums)


def _keys(model: Model, test: Callable[[Expression], bool]) -> str:
    return ", ".join(each.place.key for each in model.formulas if test(each.expression))


def _nonlinear_rates(model: Model) -> str:
    plan = make_plan(model, 1, model_founders(model))
    programs = {each.formula: each.chance for process in plan.processes for each in process.arrivals}
    programs |= {process.formula: process.rate for process in plan.processes}
    return ", ".join(
        model.formulas[index].place.key for index in sorted(programs) if _nonlinear(programs[index], plan)
    )


def _nonlinear(program: Bytecode[ProgramInput], plan: Plan) -> bool:
    return any(
        index in program.nonlinear_inputs() or _nonlinear(plan.sums[each.which].body, plan)
        for index, each in enumerate(program.inputs)
        if each.kind == "sum"
    )
