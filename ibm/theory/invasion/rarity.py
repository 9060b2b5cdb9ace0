"""A community in continuous time, split into its residents and a rare invader."""

from dataclasses import dataclass

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats, Mask
from ibm.theory.adaptive.community import Community, Part, Residents
from ibm.theory.table import refusal, require

# The invader is not quite absent, so that a mean over its individuals has a value.
_TRACE = 1e-30


@dataclass(frozen=True)
class Rarity:
    founders: Residents  # with the invader's morphs at zero density
    rare: Mask  # the densities that are the invader's

    def mixed(self, residents: Floats, invaders: Floats) -> Residents:
        n = np.empty(len(self.rare))
        n[~self.rare], n[self.rare] = residents, invaders
        return self.founders._replace(n=n)

    def slopes(self, t: float, residents: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """The residents' change, and the invaders' for each head."""
        community, x, n, _ = self.mixed(residents, _TRACE * shares)
        towards = np.where(self.rare, n / _TRACE, 0)[None, None]
        change, response = community.linearised(
            community.programs.change_by_density, x[None], n[None], dn=towards, t=t
        )
        return change[0, ~self.rare], response[0, self.rare, 0]

    def response(self, t: float, residents: Floats, shares: Floats) -> Floats:
        """How the change in each density follows each density."""
        community, x, n, _ = self.mixed(residents, _TRACE * shares)
        program = community.programs.change_by_density
        return np.asarray(
            community.linearised(program, x[None], n[None], dn=community.each_density, t=t)[1][0]
        )

    def by_species(self, residents: Floats) -> dict[str, float]:
        totals: dict[str, float] = {}
        for name, density in zip(
            np.array(self.founders.community.species)[~self.rare], residents, strict=True
        ):
            totals[str(name)] = totals.get(name, 0.0) + float(density)
        return totals


def rarity(model: Model, invader: str, traits: dict[str, float] | None) -> Rarity:
    require(model, "invasion")
    founders = Community.founding(model)
    lineage, parts = founders.community.ecology.lineage_of[invader], list(founders.parts())
    start = zip(lineage.trait_names, lineage.start_of(model.species[invader]), strict=True)
    own = np.array([(traits or {}).get(name, value) for name, value in start], dtype=float)
    if traits or not any(each.lineage is lineage and np.array_equal(each.x, own) for each in parts):
        founders = founders.rebuilt([*parts, Part(lineage, own, np.zeros(len(lineage.members)), 0)])
    community = founders.community
    if traits:
        rare = np.zeros(len(founders.n), dtype=bool)
        rare[community.morphs[founders.tags.index(0)].densities] = True
    else:
        rare = np.isin(community.species, _life_cycle(founders, invader))
    return Rarity(founders._replace(n=np.where(rare, 0, founders.n)), rare)


def _life_cycle(founders: Residents, invader: str) -> list[str]:
    """The invader, and the stages that it gives rise to and that would bring it back if they stayed."""
    community, x = founders.community, founders.x[None]
    names, generic = np.array(community.species), np.random.default_rng(0).uniform(0.1, 0.2, len(founders.n))
    generic, times = generic[None] * community.ecology.density_scale, (0.0, 0.3, 0.7, 137.1)

    def inflow(into: list[str], absent: list[str]) -> float:
        n = np.where(np.isin(names, absent), 0, generic)
        return sum(float(np.nansum(abs(community.change(x, n, t)[0, np.isin(names, into)]))) for t in times)

    program = community.programs.change_by_density
    feeds = np.any(
        [community.linearised(program, x, generic, dn=community.each_density, t=t)[1][0] > 0 for t in times],
        axis=0,
    )
    downstream = [invader]
    for name in downstream:  # grows as it goes, the nearest first
        fed = dict.fromkeys(map(str, names[feeds[:, names == name].any(axis=1)]))
        downstream += [each for each in fed if each not in downstream]
    cycle = [invader]
    while (leak := inflow(cycle, cycle)) > 0:
        source = next((each for each in downstream if inflow(cycle, [*cycle, each]) < leak), None)
        if source is None:
            descents = (
                each for lineage in community.lineages for each in lineage.descents if not each.ancestor
            )
            events = {each.transition.name for each in descents if each.product.species in cycle}
            by = f" (see {', '.join(sorted(events))})" if events else ""
            raise refusal(
                community.model,
                f"{invader} cannot be rare, since it arises even when there is none{by}. Set that source to "
                "zero, or choose another invader.",
            )
        cycle.append(source)
    return cycle
