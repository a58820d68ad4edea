"""Positions in the arrays of a routine: whole numbers that are affine in its sizes and loop counters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Index:
    constant: int = 0
    terms: tuple[tuple[str, int], ...] = ()  # each variable, with its factor

    @staticmethod
    def of(value: Index | int) -> Index:
        return value if isinstance(value, Index) else Index(value)

    @staticmethod
    def variable(name: str) -> Index:
        return Index(0, ((name, 1),))

    def __add__(self, other: Index | int) -> Index:
        if isinstance(other, int):
            return Index(self.constant + other, self.terms)
        factors = Counter(dict(self.terms))
        factors.update(dict(other.terms))
        return Index(
            self.constant + other.constant, tuple(sorted(each for each in factors.items() if each[1]))
        )

    def __sub__(self, other: Index | int) -> Index:
        return self + other * -1

    def __mul__(self, factor: int) -> Index:
        return Index(
            self.constant * factor, tuple((name, own * factor) for name, own in self.terms if factor)
        )

    def at(self, values: Mapping[str, int]) -> int:
        return self.constant + sum(factor * values[name] for name, factor in self.terms)

    def least(self, counts: Mapping[str, Index]) -> Index:
        """Over the runs of these loops, given by their counters, as a function of the sizes alone."""
        least = Index(self.constant, tuple(term for term in self.terms if term[0] not in counts))
        for name, factor in self.terms:
            if name in counts and factor < 0:
                least += (counts[name] - 1) * factor
        return least
