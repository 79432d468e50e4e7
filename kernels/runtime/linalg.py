"""Linear algebra for small matrices, where a LAPACK call costs more than its work.

Each function works on the leading `size` x `size` part of its arrays. All but `eigh` also take
the matrices of `batches`.
"""

import math

import numpy as np

from . import batches  # noqa: F401  (it extends `math` to lanes, so it belongs in the digest)
from .compiled import kernel
from .lanes import between


@kernel
def cholesky(matrix: np.ndarray, root: np.ndarray, size: int) -> bool:
    """Write the lower triangle of `root`, with `root @ root.T == matrix`. They may be one array.

    Returns False if the matrix is not positive definite.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for m in range(j):
            pivot -= root[j, m] * root[j, m]
        if not between(pivot, 0.0, math.inf):
            return False
        pivot = math.sqrt(pivot)
        root[j, j] = pivot
        inverse = 1.0 / pivot
        for i in range(j + 1, size):
            root[i, j] = (matrix[i, j] - dot(root[i], root[j], j)) * inverse
    return True


@kernel
def dot(left: np.ndarray, right: np.ndarray, size: int) -> float:
    """Inner product, in four independent sums so that long ones do not wait on each addition."""
    a = b = c = d = 0.0
    whole = size - size % 4
    for i in range(0, whole, 4):
        a += left[i] * right[i]
        b += left[i + 1] * right[i + 1]
        c += left[i + 2] * right[i + 2]
        d += left[i + 3] * right[i + 3]
    for i in range(whole, size):
        a += left[i] * right[i]
    return (a + b) + (c + d)


@kernel
def trace(left: np.ndarray, right: np.ndarray, size: int) -> float:
    """The trace of the product of two symmetric matrices."""
    result = 0.0
    for i in range(size):
        result += dot(left[i], right[i], size)
    return result


@kernel
def lower_trace(left: np.ndarray, right: np.ndarray, size: int) -> float:
    """As `trace`, from the lower triangles alone."""
    result = 0.0
    for i in range(size):
        result += 2.0 * dot(left[i], right[i], i) + left[i, i] * right[i, i]
    return result


@kernel
def log_diagonal(root: np.ndarray, size: int) -> float:
    """Log determinant of a triangular matrix: half that of the matrix it is the root of."""
    result, product = 0.0, 1.0
    for i in range(size):
        product *= root[i, i]
        if not between(product, 1e-100, 1e100):
            result += math.log(product)
            product = 1.0
    return result + math.log(product)


@kernel
def solve_lower(root: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Replace `vector` by `inv(root) @ vector`."""
    for i in range(size):
        vector[i] = (vector[i] - dot(root[i], vector, i)) / root[i, i]


@kernel
def solve_upper(root: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Replace `vector` by `inv(root.T) @ vector`."""
    for i in range(size - 1, -1, -1):
        value = vector[i] / root[i, i]
        vector[i] = value
        for j in range(i):
            vector[j] -= root[i, j] * value


@kernel
def eigh(matrix: np.ndarray, values: np.ndarray, vectors: np.ndarray, size: int) -> None:
    """Eigenvalues, and eigenvectors as the rows of `vectors`. Destroys the symmetric `matrix`.

    Householder reduction, then implicit QR steps with Wilkinson's shift
    (Golub and Van Loan, Matrix Computations, section 8.3).
    """
    for i in range(size):
        for j in range(size):
            vectors[i, j] = 1.0 if i == j else 0.0
    for column in range(size - 2):
        _reflect(matrix, values, vectors, column, size)
    for i in range(size):
        values[i] = matrix[i, i]
    beside = matrix[0]
    for i in range(size - 1):
        beside[i] = matrix[i + 1, i]
    last = size - 1
    for _ in range(60 * size):
        while last > 0 and _negligible(values, beside, last - 1):
            last -= 1
        if last == 0:
            return
        first = last - 1
        while first > 0 and not _negligible(values, beside, first - 1):
            first -= 1
        _chase_bulge(values, beside, vectors, first, last, size)


@kernel
def _reflect(matrix: np.ndarray, work: np.ndarray, vectors: np.ndarray, at: int, size: int) -> None:
    """Clear column `at` below the subdiagonal. Its row is left holding the reflection's axis."""
    rest = size - at - 1
    axis = matrix[at, at + 1 :]
    length = math.copysign(math.sqrt(dot(axis, axis, rest)), axis[0])
    if length == 0.0:
        return
    axis[0] += length
    weight = 1.0 / (length * axis[0])
    matrix[at + 1, at] = -length
    for i in range(rest):
        work[i] = weight * dot(matrix[at + 1 + i, at + 1 :], axis, rest)
    overlap = 0.5 * weight * dot(work, axis, rest)
    for i in range(rest):
        work[i] -= overlap * axis[i]
    for i in range(rest):
        for j in range(rest):
            matrix[at + 1 + i, at + 1 + j] -= axis[i] * work[j] + work[i] * axis[j]
    for j in range(size):
        along = 0.0
        for i in range(rest):
            along += axis[i] * vectors[at + 1 + i, j]
        for i in range(rest):
            vectors[at + 1 + i, j] -= weight * along * axis[i]


@kernel
def _negligible(diagonal: np.ndarray, beside: np.ndarray, i: int) -> bool:
    return abs(beside[i]) <= 2e-16 * (abs(diagonal[i]) + abs(diagonal[i + 1]))


@kernel
def _chase_bulge(
    diagonal: np.ndarray, beside: np.ndarray, vectors: np.ndarray, first: int, last: int, size: int
) -> None:
    """One implicit QR step on rows `first` to `last` of a tridiagonal matrix."""
    half, corner = 0.5 * (diagonal[last - 1] - diagonal[last]), beside[last - 1] ** 2
    shift = diagonal[last] - corner / (half + math.copysign(math.sqrt(half**2 + corner), half))
    head, bulge = diagonal[first] - shift, beside[first]
    for i in range(first, last):
        radius = math.sqrt(head * head + bulge * bulge)
        cos, sin = (head / radius, bulge / radius) if radius > 0.0 else (1.0, 0.0)
        if i > first:
            beside[i - 1] = radius
        mixed = sin * (diagonal[i + 1] - diagonal[i]) + 2.0 * cos * beside[i]
        diagonal[i] += sin * mixed
        diagonal[i + 1] -= sin * mixed
        beside[i] = head = cos * mixed - beside[i]
        if i + 1 < last:
            bulge = sin * beside[i + 1]
            beside[i + 1] *= cos
        for j in range(size):
            upper, lower = vectors[i, j], vectors[i + 1, j]
            vectors[i, j] = cos * upper + sin * lower
            vectors[i + 1, j] = cos * lower - sin * upper
