"""Takes the body of a sum apart, so that little of it has to be evaluated for every pair of points."""

from dataclasses import dataclass
from functools import reduce

from ibm.model.expressions import (
    AgeOf,
    Aggregate,
    Density,
    EnvironmentValue,
    Expression,
    Number,
    Operation,
    QuantityOf,
    Role,
    Time,
    TraitOf,
    reads,
    roles_read,
)

AGE = "age"  # a reserved name, so it can stand among the traits
Attribute = tuple[Role, str]


@dataclass(frozen=True)
class Product:
    """One term of a sum's body: `outside` × `member` × the `kernels`. None stands for 1."""

    outside: Expression | None  # does not read the member
    member: Expression | None  # reads nobody else
    kernels: tuple[Expression, ...]


def is_fixed(expression: Expression) -> bool:
    """Whether the value depends on traits and ages alone."""
    return not reads(expression, Density, Aggregate, Time, EnvironmentValue)


def attributes_read(expression: Expression) -> frozenset[Attribute]:
    """Whose traits and ages the value depends on, as seen from outside the expression."""
    match expression:
        case TraitOf(role, name):
            return frozenset({(role, name)})
        case AgeOf(role):
            return frozenset({(role, AGE)})
        case QuantityOf(role, _, body):
            return frozenset((role, name) for _, name in attributes_read(body))
        case Aggregate(body=body):
            return frozenset(each for each in attributes_read(body) if each[0] != "other")
    return frozenset().union(*map(attributes_read, expression.children))


def products(body: Expression, member: Role) -> list[Product]:
    return [_sorted(_factors(term, member), member) for term in _terms(body)]


def multiplied(factors: list[Expression]) -> Expression | None:
    return reduce(lambda left, right: Operation("*", (left, right)), factors) if factors else None


def _terms(expression: Expression) -> list[Expression]:
    match expression:
        case Operation("+", (left, right)):
            return _terms(left) + _terms(right)
        case Operation("-", (left, right)):
            return _terms(left) + _terms(Operation("negate", (right,)))
        case Operation("negate", (inner,)):
            return [Operation("negate", (each,)) for each in _terms(inner)]
        case Operation("*" | "/" as operator, (left, right)) if not roles_read(right):
            return [Operation(operator, (each, right)) for each in _terms(left)]
        case Operation("*", (left, right)) if not roles_read(left):
            return [Operation("*", (left, each)) for each in _terms(right)]
    return [expression]


def _factors(expression: Expression, member: Role) -> list[Expression]:
    if member not in (roles := roles_read(expression)) or len(roles) == 1:
        return [expression]
    match expression:
        case Operation("*", (left, right)):
            return _factors(left, member) + _factors(right, member)
        case Operation("/", (left, right)):
            return [*_factors(left, member), Operation("/", (Number(1.0), right))]
        case Operation("negate", (inner,)):
            return [Number(-1.0), *_factors(inner, member)]
        case Operation("exp", (inner,)) if sum(role == member for role, _ in attributes_read(inner)) > 1:
            return [Operation("exp", (each,)) for each in _terms(inner)]
    return [expression]


def _sorted(factors: list[Expression], member: Role) -> Product:
    outside, own = [], []
    kernels: dict[tuple[frozenset[Attribute], bool], list[Expression]] = {}
    for factor in factors:
        roles = roles_read(factor)
        if member not in roles:
            outside.append(factor)
        elif len(roles) == 1:
            own.append(factor)
        else:
            kernels.setdefault((attributes_read(factor), is_fixed(factor)), []).append(factor)
    merged = filter(None, map(multiplied, kernels.values()))
    return Product(multiplied(outside), multiplied(own), tuple(merged))
