"""Solves the small linear systems that collocation gives, inside other kernels."""

from sojourn.engines.compiled import compiled
from sojourn.model.units import Array


@compiled
def solve_in_place(matrix: Array, sides: Array) -> None:
    """Replace `sides` by the X for which `matrix` X = `sides`. This destroys `matrix`.

    It is Gaussian elimination with partial pivoting, for systems too small to be worth a call to
    LAPACK.
    """
    size, columns = sides.shape
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(k, size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
            for j in range(columns):
                sides[k, j], sides[pivot, j] = sides[pivot, j], sides[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, size):
            factor = matrix[i, k] * matrix[k, k]
            for j in range(k + 1, size):
                matrix[i, j] -= factor * matrix[k, j]
            for j in range(columns):
                sides[i, j] -= factor * sides[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(columns):
            total = sides[k, j]
            for i in range(k + 1, size):
                total -= matrix[k, i] * sides[i, j]
            sides[k, j] = total * matrix[k, k]
