"""Seeded random models, whose rates are valid by construction."""

from random import Random

from tests.simulation.cases import Z, batch, case, event, plain


def random_case(seed, *, traits, timed):
    """Two species and two further events. If it is timed and has traits, it reads ages too."""
    random = Random(seed)
    sexual = random.random() < 0.3
    formulas = _Formulas(random, ["x"] * (3 * traits) + ["age"] * (traits and timed), timed)
    species, events = {}, []
    for name in "ab":
        clonal = {
            "start_sd": random.choice([0.3, 1]),
            "mutation_probability": random.choice([0, 0.1, 1]),
            "mutation_sd": 0.5,
            "range": random.choice([None, [-0.5, 1]]),
        }
        crowding = _Formulas(random, ["x"] * traits, timed=False).rate(["", "other."], 1)
        species[name] = plain(
            f"0.6 * {formulas.rate([''])}",
            f"0.5 * {formulas.rate([''])} + 0.5 * sum({random.choice('ab')}, {crowding})",
            density=0.5,
            traits={"x": Z if sexual else clonal} if traits else {},
            mating=random.choice(["weighted", "uniform"]),
        )
    for _ in range(2):
        actor, partner = random.choice([(None, None), *[(one, two) for one in "ab" for two in (None, *"ab")]])
        roles = ["actor"] * bool(actor) + ["partner"] * bool(partner)
        owners = ["", "partner."][: len(roles)]
        remove = [role for role in roles if random.random() < 0.5]
        become = random.choice([None, *"ab"]) if actor and "actor" not in remove else None
        chance, count = f"0.5 * {formulas.rate(owners, 1)}", random.choice([1, 2])
        added = batch(random.choice("ab"), random.choice([None, *roles]), chance, count)
        rate = f"0.5 * {formulas.rate(owners)}" + (f" / (1 + {partner})" if partner else "")
        events.append(event(rate, actor, partner, " ".join(remove), [added], become=become))
    return case(*events, headroom=7 if timed else None, **species)


class _Formulas:
    """`owners` are the prefixes of the individuals that a formula may read."""

    def __init__(self, random, attributes, timed):
        self.random, self.attributes, self.timed = random, attributes, timed

    def rate(self, owners, depth=2):
        """Between 0 and 2."""
        forms = ["2 * exp(-S^2)", "1 + tanh(S)", "1 + sin(3 * S)", "2 * (S < S)", "min(2, abs(S))"]
        if depth > 0:
            forms += ["R * R / 2", "2 - R", "where(S > 0.3, R, R)", "sqrt(R)", "2 / (1 + R)"]
            forms += ["mean(A, I)", "min(2, sum(A, I))", "2 * tanh(sum(A, I))"] * 2
        return self._filled(forms, owners, depth)

    def signed(self, owners, depth):
        forms = [owner + each for owner in owners for each in self.attributes]
        forms += ["A - 0.43", "0.37"] + ["2 * t - 0.7"] * self.timed
        if depth > 0:
            forms += ["S - S", "S * S", "max(S, S)", "log(0.1 + R)", "cos(S)", "sum(A, J)", "mean(A, J)"]
        return self._filled(forms, owners, depth)

    def _filled(self, forms, owners, depth):
        inner = sorted({*owners, "other."})
        parts = {
            "A": lambda: self.random.choice("ab"),
            "R": lambda: self.rate(owners, depth - 1),
            "S": lambda: self.signed(owners, depth - 1),
            "I": lambda: self.rate(inner, depth - 1),
            "J": lambda: self.signed(inner, depth - 1),
        }
        return "(" + "".join(parts[c]() if c in parts else c for c in self.random.choice(forms)) + ")"
