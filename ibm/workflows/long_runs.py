"""Refuses an exact run that would take days."""

from collections.abc import Sequence

from ibm.simulation.results.summaries import count
from ibm.simulation.running.job import Job
from ibm.theory.table import applies

_DAY = 86_400
_SECONDS_AN_EVENT = {
    False: 10e-9,
    True: 30e-9,
}  # without traits and with; low, so that no fair run is refused
_SAMPLED = 5  # points of a sweep


def refuse_days(jobs: Sequence[Job], workers: int) -> None:
    """It is called only once a run has proved slow, so that the estimate delays no other."""
    from ibm.workflows.cost import expected_events

    spaced = sorted({index * (len(jobs) - 1) // (_SAMPLED - 1) for index in range(_SAMPLED)})
    each = [expected_events(jobs[index].model, float(jobs[index].times[-1])) or 0.0 for index in spaced]
    model, replicates = jobs[0].model, len(jobs) * len(jobs[0].numbers)
    events = replicates * sum(each) / len(each)
    days = max(events / workers, *each) * _SECONDS_AN_EVENT[model.has_traits] / _DAY
    if days < 1:
        return
    ways = ["Lower until, system_size or replicates"]
    if applies(model, "substitution"):
        ways.append(
            'if mutations are rare, approximate with method="substitution" (ibm run --method substitution)'
        )
    raise model.place.error(
        f"this exact run would have about {events:.1e} events, and take {count(round(days), 'day')} or "
        f"more. {'; '.join(ways)}; or run it anyway with force=True (--force)."
    )
