"""Small models whose adaptive dynamics can be worked out by hand."""

import math

import ibm


def one_species(birth, death="N", size=1000, more=None, **trait):
    trait = {"start": 0.0, "mutation_probability": 0.001, "mutation_sd": 0.1} | trait
    species = {"density": 1, "traits": {"x": trait}, "birth": birth, "death": death} | (more or {})
    return ibm.Model.from_dict({"system_size": size, "species": {"N": species}})


# Resource competition, whose two morphs rest at ±TWO_MORPHS.
COMPETITION = one_species(1, "sum(N, exp(-(x - other.x)^2 / 1.28)) * exp(x^2 / 2)", start=-0.3)
TWO_MORPHS = 0.8 * math.sqrt(math.log(2 / 0.8**2 - 1) / 2)

# Young mature at rate x and die at 1 + x² + density. Adults bear 6 and die at 1.
STAGES = """
system_size = 1000
[species.young]
density = 1
traits.x = { start = 0.5, mutation_probability = 0.001, mutation_sd = 0.02 }
death = "1 + x^2 + young + adult"
[species.adult]
density = 0.5
traits.x = { start = 0.5 }
death = 1
[[events]]
actor = "young"
rate = "x"
become = "adult"
[[events]]
actor = "adult"
rate = 6
add = [{ species = "young", parent = "actor" }]
"""

# A saturating predator, whose prey start to cycle when their capacity exp(x) passes 3.
ENRICHMENT = """
system_size = 1000
[species.prey]
density = 1
traits.x = { start = 0.5, mutation_probability = 0.001, mutation_sd = 0.1 }
birth = 1
death = "prey / exp(x) + sum(predator, 1 / (1 + other.food))"
[species.predator]
density = 0.5
quantities.food = "sum(prey, 1)"
birth = "0.5 * food / (1 + food)"
death = 0.25
"""

# Each birth replaces a random individual, so the total never changes.
MORAN = """
system_size = 1000
[species.N]
density = 2
traits.x = { start = 0, mutation_probability = 0.001, mutation_sd = 0.1 }
[[events]]
actor = "N"
partner = "N"
rate = "exp(-(x - 1)^2)"
remove = ["partner"]
add = [{ species = "N", parent = "actor" }]
"""
