"""Answers in exact or 80-digit arithmetic, for small problems that float64 finds hard."""

from fractions import Fraction

import mpmath
import numpy as np


def _solution(a, b, c):
    n, m = c.rows, c.cols
    operator = mpmath.zeros(n * m)
    for i in range(n):
        for j in range(m):
            for k in range(n):
                operator[i * m + j, k * m + j] += a[i, k]
            for k in range(m):
                operator[i * m + j, i * m + k] += b[k, j]
    entries = mpmath.lu_solve(operator, [c[i, j] for i in range(n) for j in range(m)])
    return mpmath.matrix([[entries[i * m + j] for j in range(m)] for i in range(n)])


def _exact(*matrices):
    return (mpmath.matrix(np.asarray(matrix, float).tolist()) for matrix in matrices)


@mpmath.workdps(80)
def exact_solution(a, b, c):
    return np.array(_solution(*_exact(a, b, c)).tolist(), float)


@mpmath.workdps(80)
def exact_hankel_values(a, b, c):
    a, b, c = _exact(a, b, c)
    product = _solution(a, a.T, -b * b.T) * _solution(a.T, a, -c.T * c)
    return np.sort([float(abs(value) ** 0.5) for value in mpmath.eig(product)[0]])[::-1]


def triangular_gramian(a, f):
    """By substitution in rational numbers, for a lower triangular A of any order."""
    a, c = ([[Fraction(entry) for entry in row] for row in matrix.tolist()] for matrix in (a, f @ f.T))
    x = [[Fraction(0)] * len(a) for _ in a]
    for i in range(len(a)):
        for j in range(i + 1):
            known = sum(a[i][k] * x[k][j] for k in range(i) if a[i][k]) + sum(
                a[j][k] * x[i][k] for k in range(j) if a[j][k]
            )
            x[i][j] = x[j][i] = -(c[i][j] + known) / (a[i][i] + a[j][j])
    return np.array(x, float)
