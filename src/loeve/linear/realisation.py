"""A, B, C and D with no needless state, and with dead time as an exact chain of delays."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eig, null_space

from loeve._runtime.arrays import Floats, Ints
from loeve.linear.tangent import Tangent

_NEGLIGIBLE = 1e-10  # Beside a matrix's norm: above rounding, and below any coupling that data can show.
_SUSPECT = 1e-7  # An eigenvector is less exact than a singular vector, so it only nominates a mode.


class Quadruple(NamedTuple):
    A: Floats
    B: Floats
    C: Floats
    D: Floats


class Realisation(NamedTuple):
    matrices: Quadruple
    poles: Floats  # Complex, in continuous time, slowest first. Dead time has none.
    kept: Ints | None  # The system's states that these are, or None if they are combinations.


def realise(tangent: Tangent) -> Realisation:
    F, G, H, D = tangent.matrices
    plant, dt = tangent.plant, tangent.dt
    chains = _chain_lengths(G, plant.system.depth)
    A, B, C, D = _shifted(F, G, H, chains) if dt else (F, G[0], H, D)
    # Without inputs nothing is reachable, and yet the modes are what there is to know.
    driven = bool(B.shape[1])
    moving = ~np.isin(np.arange(len(A)), plant.system.algebraic_entries)
    kept = np.flatnonzero(_connected(A.T, C.T) & (_connected(A, B) if driven else moving))
    A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
    if driven:
        A, B, C = _reachable(A, B, C, bool(dt))
    A, C, B = (matrix.T for matrix in _reachable(A.T, C.T, B.T, bool(dt)))
    poles = np.log(_nonzero_eigenvalues(A)) / dt if dt else np.linalg.eigvals(A).astype(complex)
    own = len(A) == len(kept) and not dt
    if own:
        span = plant.span[kept]
        A, B, C = A * span[:, None] / span, B * span[:, None], C / span
    order = np.lexsort((-poles.imag, np.abs(poles)))
    return Realisation(_delayed(Quadruple(A, B, C, D), chains), poles[order], kept if own else None)


def _chain_lengths(G: Floats, depth: int) -> list[int]:
    """By input: the delay that the system's own lags cannot hold."""
    used = [np.flatnonzero(taps) for taps in np.count_nonzero(G, axis=1).T]
    return [int(np.clip(lags[-1] - depth, 0, lags[0])) if len(lags) else 0 for lags in used]


def _shifted(F: Floats, G: Floats, H: Floats, chains: list[int]) -> Quadruple:
    """The standard form of x[k] = F·x[k−1] + Σ G[l]·v[k−l], where v is each input after its chain.

    Its state is x[k] − G[0]·v[k], then v[k−1], v[k−2], … as far back as each input is read.
    """
    n, m = G.shape[1:]
    taps = [np.vstack([G[chain:, :, j], np.zeros(n)]) for j, chain in enumerate(chains)]
    lengths = [max(int(np.flatnonzero(own.any(axis=1)).max(initial=0)) - 1, 0) for own in taps]
    A = np.zeros((n + sum(lengths),) * 2)
    A[:n, :n], B, D, start = F, np.zeros((len(A), m)), np.zeros((len(H), m)), n
    for j, (own, length) in enumerate(zip(taps, lengths, strict=True)):
        past = slice(start, start + length)
        B[:n, j], D[:, j] = F @ own[0] + own[1], H @ own[0]
        A[:n, past], A[past, past], B[past, j] = (
            own[2 : 2 + length].T,
            np.eye(length, k=-1),
            np.arange(length) == 0,
        )
        start += length
    return Quadruple(A, B, np.pad(H, ((0, 0), (0, len(A) - n))), D)


def _delayed(core: Quadruple, chains: list[int]) -> Quadruple:
    """In series: a shift register for each input, then the core."""
    if not any(chains):
        return core
    shift = block_diag(*(np.eye(length, k=-1) for length in chains if length))
    enter, leave = np.zeros((len(shift), len(chains))), np.zeros((len(chains), len(shift)))
    for j, (length, end) in enumerate(zip(chains, np.cumsum(chains), strict=True)):
        if length:
            enter[end - length, j] = leave[j, end - 1] = 1.0
    A, B, C, D = core
    direct = np.array(chains) == 0
    return Quadruple(
        np.block([[A, B @ leave], [np.zeros((len(shift), len(A))), shift]]),
        np.vstack([B * direct, enter]),
        np.hstack([C, D @ leave]),
        D * direct,
    )


def _connected(A: Floats, ends: Floats) -> Ints:
    """The states to which a chain of nonzero entries leads from those with a nonzero row in `ends`."""
    links, reached = A != 0, np.count_nonzero(ends, axis=1) > 0
    while ((more := reached | links[:, reached].any(axis=1)) != reached).any():
        reached = more
    return reached


def _reachable(A: Floats, B: Floats, C: Floats, discrete: bool) -> tuple[Floats, Floats, Floats]:
    """Project out each mode that fails the Hautus test: a w with wᴴ·[A − λI, B] = 0.

    A Krylov staircase would be shorter, but it amplifies rounding until it sees copies as states of their own.
    """
    sizes = np.linalg.norm(B, axis=0)
    sizes, scale = np.where(sizes > 0, sizes, 1.0), float(np.linalg.norm(A)) or 1.0

    def unreached(value: complex) -> Floats:
        pencil = np.hstack([(A - value * np.eye(len(A))) / scale, B / sizes])
        left, singular, _ = np.linalg.svd(pencil, full_matrices=False)
        vectors = left[:, singular < _NEGLIGIBLE]
        return np.hstack([vectors.real, vectors.imag]) if value.imag else vectors

    while len(A):
        # Copies and lags are modes at z = 0, where eigenvalues are too inexact to nominate them.
        vectors = unreached(0.0) if discrete else np.zeros((len(A), 0))
        for value in () if vectors.size else _suspects(A, B / sizes, scale):
            if (vectors := unreached(value)).size:
                break
        if not vectors.size:
            break
        rest = null_space(vectors.T)
        A, B, C = rest.T @ A @ rest, rest.T @ B, C @ rest
    return A, B, C


def _suspects(A: Floats, B: Floats, scale: float) -> list[complex]:
    """Eigenvalues that repeat, or whose left eigenvector the inputs barely move."""
    values, left = eig(A, left=True, right=False)
    repeated = np.triu(np.abs(values - values[:, None]) < _NEGLIGIBLE * scale, 1).any(axis=0)
    weak = np.linalg.norm(left.conj().T @ B, axis=1) < _SUSPECT
    return [value if value.imag else value.real for value in values[(repeated | weak) & (values.imag >= 0)]]


def _nonzero_eigenvalues(A: Floats) -> Floats:
    """Deflate those at zero first: rounding would scatter a chain of them around a circle."""
    while len(A):
        _, singular, right = np.linalg.svd(A)
        rest = right[singular > _NEGLIGIBLE * max(singular[0], 1.0)]
        if len(rest) == len(A):
            break
        A = rest @ A @ rest.T
    return np.linalg.eigvals(A).astype(complex)
