"""What an expression's form tells quadrature: which traits it reads, and where it is not smooth."""

from collections.abc import Iterator

from ibm.model.expressions import Aggregate, Expression, Operation, QuantityOf, Role, TraitOf, roles_read
from ibm.model.operators import constant_value

_SWITCH_ON_DIFFERENCE = {"<", "<=", ">", ">=", "min", "max"}


def traits_read(expression: Expression, role: Role) -> frozenset[str]:
    match expression:
        case TraitOf(whose, name):
            return frozenset({name} if whose == role else ())
        case QuantityOf(whose, _, body):
            return traits_read(body, "self") if whose == role else frozenset()
        case Aggregate() if role == "other":
            return frozenset()
    return frozenset().union(*(traits_read(child, role) for child in expression.children))


def switches(expression: Expression, role: Role) -> Iterator[Expression]:
    """Expressions that change sign at each kink or jump along that individual's traits, innermost first."""
    match expression:
        case QuantityOf(whose, name, body) if whose == role:
            yield from (QuantityOf(role, name, each) for each in switches(body, "self"))
        case Aggregate(body=body) if role != "other":
            # The sum itself smooths a switch that also reads its member.
            yield from (each for each in switches(body, role) if "other" not in roles_read(each))
        case Operation(operator, arguments) if role in roles_read(expression):
            for argument in arguments:
                yield from switches(argument, role)
            if operator in _SWITCH_ON_DIFFERENCE:
                yield Operation("-", arguments)
            elif operator == "abs":
                yield arguments[0]


def terms(expression: Expression) -> list[Expression]:
    """Expressions that add up to this one."""
    match expression:
        case Operation("+", (left, right)):
            return terms(left) + terms(right)
        case Operation("-", (left, right)):
            return terms(left) + [Operation("negate", (each,)) for each in terms(right)]
        case Operation("*" | "/" as operator, (left, right)) if constant_value(right) is not None:
            return [Operation(operator, (each, right)) for each in terms(left)]
        case Operation("*", (left, right)) if constant_value(left) is not None:
            return [Operation("*", (left, each)) for each in terms(right)]
    return [expression]
