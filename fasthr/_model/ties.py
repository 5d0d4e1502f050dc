"""Ties such as "ATP / 2 + 16": parsed as linear forms, and followed to the lines that are not tied."""

import graphlib
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\d]\w*")
_DEEPEST = 32  # brackets and signs within each other


class Tie(NamedTuple):
    """``offset + sum(factor * line)``. With no factors it is a held value."""

    factors: dict[str, float]
    offset: float = 0.0

    def scaled(self, factor: float) -> "Tie":
        return Tie({name: each * factor for name, each in self.factors.items()}, self.offset * factor)

    def plus(self, other: "Tie") -> "Tie":
        sums = {
            name: self.factors.get(name, 0) + other.factors.get(name, 0)
            for name in self.factors | other.factors
        }
        return Tie({name: each for name, each in sums.items() if each}, self.offset + other.offset)

    def __str__(self) -> str:
        """Text that parses back to it."""
        terms = [name if factor == 1 else f"{factor!r} * {name}" for name, factor in self.factors.items()]
        return " + ".join(terms + [repr(self.offset)] * bool(self.offset or not terms)).replace("+ -", "- ")


def parse(text: str, names: Collection[str], units: Mapping[str, float] | None = None) -> Tie:
    """`units` are the words, in lower case, that may follow a number, with what they multiply it by."""
    tokens = list(_tokens(text.replace("\N{MINUS SIGN}", "-"), names, units or {}))[::-1]
    tie = _sum(tokens, 0)
    if tokens:
        raise ValueError(f"an operator is missing before {str(tokens[-1])!r}")
    if not all(map(math.isfinite, (tie.offset, *tie.factors.values()))):
        raise ValueError("it is not finite")
    return tie


def _tokens(text: str, names: Collection[str], units: Mapping[str, float]) -> Iterator[Tie | str]:
    longest_first = sorted(names, key=len, reverse=True)
    while text := text.lstrip():
        number = _NUMBER.match(text)
        name = next((each for each in longest_first if re.match(rf"{re.escape(each)}(?!\w)", text)), "")
        if name and (not number or len(name) > number.end()):
            yield Tie({name: 1.0})
            text = text[len(name) :]
        elif number:
            text, factor = text[number.end() :].lstrip(), 1.0
            if (unit := _WORD.match(text)) and unit[0].lower() in units:
                text, factor = text[unit.end() :], units[unit[0].lower()]
            yield Tie({}, float(number[0]) * factor)
        elif text[0] in "+-*/()":
            yield text[0]
            text = text[1:]
        elif word := _WORD.match(text):
            raise ValueError(f"there is no line named {word[0]!r}")
        else:
            raise ValueError(f"{text[0]!r} has no meaning in it: use names, numbers, + - * / and brackets")


def _sum(tokens: list[Tie | str], depth: int) -> Tie:
    total = _product(tokens, depth)
    while tokens and tokens[-1] in ("+", "-"):
        sign = 1 if tokens.pop() == "+" else -1
        total = total.plus(_product(tokens, depth).scaled(sign))
    return total


def _product(tokens: list[Tie | str], depth: int) -> Tie:
    product = _term(tokens, depth)
    while tokens and tokens[-1] in ("*", "/"):
        divides, other = tokens.pop() == "/", _term(tokens, depth)
        if other.factors and (divides or product.factors):
            raise ValueError("it is not linear: multiply and divide lines only by numbers")
        if divides and not other.offset:
            raise ValueError("it divides by zero")
        if other.factors:
            product, other = other, product
        product = product.scaled(1 / other.offset if divides else other.offset).plus(Tie({}))
    return product


def _term(tokens: list[Tie | str], depth: int) -> Tie:
    if depth > _DEEPEST:
        raise ValueError("it is nested too deeply")
    token = tokens.pop() if tokens else None
    if isinstance(token, Tie):
        return token
    if token in ("+", "-"):
        return _term(tokens, depth + 1).scaled(1 if token == "+" else -1)
    if token != "(":
        raise ValueError(f"a name or a number is missing {f'before {token!r}' if token else 'at its end'}")
    inner = _sum(tokens, depth + 1)
    if not tokens or tokens.pop() != ")":
        raise ValueError("a bracket is not closed")
    return inner


def resolved(ties: Mapping[str, Tie], quantity: str) -> dict[str, Tie]:
    """The same ties, in terms of the lines that have none."""
    try:
        order = list(
            graphlib.TopologicalSorter({name: tie.factors for name, tie in ties.items()}).static_order()
        )
    except graphlib.CycleError as error:
        circle = " -> ".join(map(repr, reversed(error.args[1])))
        raise ValueError(f"the ties of {quantity} go in a circle ({circle}): leave one line untied") from None
    done: dict[str, Tie] = {}
    for name in filter(ties.__contains__, order):
        total = Tie({}, ties[name].offset)
        for source, factor in ties[name].factors.items():
            total = total.plus(done.get(source, Tie({source: 1.0})).scaled(factor))
        done[name] = total
    return done
