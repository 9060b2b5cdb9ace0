"""The grammar of formulas: text to a syntax tree whose names are not yet looked up."""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Literal, NamedTuple, TypeVar

from ibm.errors import ModelError
from ibm.model import limits
from ibm.model.place import Place, Span
from ibm.model.tokens import Token, tokenize

_Tree = TypeVar("_Tree")
_LONG_SUM = 16
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")
COMMA_ADVICE = "Write numbers with a decimal point and no thousands commas, as in 0.5 or 10000."


class Syntax(NamedTuple):
    """`text` is the number, name, function or operator. A member (`other.x`) has its owner as argument."""

    kind: Literal["number", "name", "member", "call", "operator"]
    text: str
    span: Span
    arguments: tuple["Syntax", ...] = ()


def parse(place: Place) -> Syntax:
    if len(place.text) > limits.FORMULA_CHARACTERS:
        raise place.error(
            f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. Shorten it."
        )
    if not place.text.strip():
        raise place.error("the formula is empty. Write a number or a formula, or leave the key out.")
    parser = _Parser(place)
    tree = parser.comparison()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def balanced(join: Callable[[_Tree, _Tree], _Tree], terms: list[_Tree]) -> _Tree:
    """The terms joined in pairs, so that a long list makes a shallow tree."""
    half = len(terms) // 2
    return join(balanced(join, terms[:half]), balanced(join, terms[half:])) if half else terms[0]


def _operator(symbol: str, *arguments: Syntax) -> Syntax:
    return Syntax("operator", symbol, (arguments[0].span[0], arguments[-1].span[1]), arguments)


def _chain(first: Syntax, rest: list[tuple[str, Syntax]]) -> Syntax:
    return reduce(lambda left, step: _operator(step[0], left, step[1]), rest, first)


class _Parser:
    """Recursive descent, with one method for each level of precedence, loosest first."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.tokens = list(tokenize(place))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *symbols: str) -> Token | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.position += 1
        return token

    def steps(self, operand: Callable[[], Syntax], *symbols: str) -> list[tuple[str, Syntax]]:
        found = []
        while token := self.take(*symbols):
            found.append((token.text, operand()))
        return found

    def comparison(self) -> Syntax:
        """As in a paper, `a < x < b` holds where both halves do."""
        left, tests = self.sum(), []
        for symbol, right in self.steps(self.sum, "<", "<=", ">", ">="):
            tests.append(_operator(symbol, left, right))
            left = right
        return _chain(tests[0], [("*", test) for test in tests[1:]]) if tests else left

    def sum(self) -> Syntax:
        first, rest = self.product(), self.steps(self.product, "+", "-")
        if len(rest) < _LONG_SUM:
            return _chain(first, rest)
        # A sum over a whole community must not count as deep nesting.
        signed = [term if sign == "+" else _operator("negate", term) for sign, term in rest]
        return balanced(partial(_operator, "+"), [first, *signed])

    def product(self) -> Syntax:
        return _chain(self.signed(), self.steps(self.signed, "*", "/"))

    def signed(self) -> Syntax:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            message = f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH}. Flatten it."
            raise self.place.error(message, self.next.span)
        if sign := self.take("+", "-"):
            tree = self.signed() if sign.text == "+" else _operator("negate", self.signed())
        else:
            tree = self.atom()
            if self.take("^"):
                tree = _operator("^", tree, self.signed())
        self.depth -= 1
        return tree

    def atom(self) -> Syntax:
        token = self.next
        if self.take("("):
            inner = self.comparison()
            self.close(token)
            return inner
        if token.kind not in ("number", "name"):
            found = "the formula ends" if token.kind == "end" else f"'{token.text}' stands"
            raise self.place.error(f"{found} where a number, a name or '(' should follow.", token.span)
        self.position += 1
        if token.kind == "number":
            return Syntax("number", token.text, token.span)
        name = Syntax("name", token.text, token.span)
        if opening := self.take("("):
            arguments = [] if self.next.text == ")" else [self.comparison()]
            arguments += [argument for _, argument in self.steps(self.comparison, ",")]
            return Syntax("call", name.text, (name.span[0], self.close(opening)), tuple(arguments))
        if self.take("."):
            member = self.next
            if member.kind != "name":
                raise self.place.error("a name must follow the dot, as in other.x.", member.span)
            self.position += 1
            return Syntax("member", member.text, member.span, (name,))
        return name

    def close(self, opening: Token) -> int:
        if closing := self.take(")"):
            return closing.span[1]
        if self.next.kind == "end":
            raise self.place.error("this bracket is never closed. Add ')'.", opening.span)
        raise self.unexpected()

    def unexpected(self) -> ModelError:
        """The error for a token that follows a complete operand."""
        before, token = self.tokens[self.position - 1], self.next
        if token.text == ",":
            if _DECIMAL_COMMA.search(self.place.text[token.span[0] - 1 : token.span[1] + 1]):
                return self.place.error(f"this looks like a decimal comma. {COMMA_ADVICE}", token.span)
            return self.place.error("a comma belongs only between a function's arguments.", token.span)
        if token.text == ")":
            return self.place.error("this bracket was never opened. Remove it, or add '('.", token.span)
        if token.text == ".":
            return self.place.error("a dot belongs only in a number, other.x or partner.x.", token.span)
        if before.kind == token.kind == "number" and len(token.text) == 3 and token.text.isdigit():
            message = "write a number without spaces, as in 10000. To multiply, use *."
            return self.place.error(message, (before.span[0], token.span[1]))
        if token.text in ("if", "and", "or"):
            message = f"formulas have no '{token.text}'. Use where(test, a, b), or multiply tests."
            return self.place.error(message, token.span)
        return self.place.error(
            f"an operator is missing between '{before.text}' and '{token.text}'. "
            f"To multiply, write the product with *: {before.text} * {token.text}",
            (before.span[0], token.span[1]),
        )
