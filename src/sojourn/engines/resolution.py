"""How finely to solve: a ladder of levels, each of higher order and with shorter steps."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sojourn.model.units import Array

LEVELS = 10


class TooFine(Exception):
    """This resolution would take minutes."""


class Gauss(NamedTuple):
    """The Gauss-Legendre rule on [0, 1]."""

    nodes: Array
    weights: Array
    partial: Array  # [i, j]: the weight of node j in the integral from 0 to node i
    scales: Array  # of the Lagrange polynomials: 1 / Π (node i − node j)


@cache
def gauss_rule(order: int) -> Gauss:
    """The rule with `order` points, which is exact for polynomials of degree below 2 × `order`."""
    legendre = np.polynomial.legendre
    roots, weights = legendre.leggauss(order)
    lagrange = np.linalg.inv(legendre.legvander(roots, order - 1))
    partial = legendre.legvander(roots, order) @ legendre.legint(lagrange, lbnd=-1) / 2
    nodes = (roots + 1) / 2
    gaps = nodes[:, None] - nodes + np.eye(order)
    return Gauss(nodes, weights / 2, np.ascontiguousarray(partial), 1 / gaps.prod(axis=1))


@dataclass(frozen=True)
class Resolution:
    """The limits on steps at one level. A step is a cell of the mesh, or a piece of a stay."""

    order: int  # Gauss points in each cell and each piece
    longest_cell: float  # years
    longest_piece: float  # years
    growth: float  # a step is at most this multiple of its distance from where things change fast
    hazard: float  # the integrated intensity allowed across a step that starts there
    first_piece: float  # years; bounds the first piece of a stay whose rates depend on duration
    rises: int = 1  # how many of the rises in a claim get edges in the mesh

    @classmethod
    def at(cls, level: int) -> "Resolution":
        """The resolution of a level, from 0 for the coarsest.

        Each level raises the order, which pays on smooth rates, and shortens the steps, which pays
        on a kink that lies along no axis.
        """
        shrink = 0.5**level
        return cls(
            order=min(4 + level, 8),
            longest_cell=4.0 * shrink**0.6,
            longest_piece=12.0 * shrink**0.6,
            growth=2.5 * shrink**0.3,
            hazard=2.0 * shrink**0.3,
            first_piece=0.02 * shrink**1.5,
            rises=2**level,
        )

    @property
    def gauss(self) -> Gauss:
        return gauss_rule(self.order)
