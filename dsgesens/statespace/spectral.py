"""The large-sample limit of the information, from the spectrum S (Whittle's formula).

per period:  integral over (0, pi) of tr(inv(S) dS_i inv(S) dS_j) / (2 pi)
             + dmu_i' inv(S(0)) dmu_j
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dsgesens.arrays import Matrix, Vector
from dsgesens.statespace.system import Dynamics

Complex = NDArray[np.complex128]


def _response(dynamics: Dynamics, frequency: float) -> tuple[Complex, Complex]:
    """Transfer functions from the noise to the observables, and to the states."""
    n, transition = dynamics.state_count, dynamics.transition.value
    resolvent = np.linalg.inv(np.exp(1j * frequency) * np.eye(n) - transition[:n])
    return np.hstack([transition[n:] @ resolvent, np.eye(len(transition) - n)]), resolvent


def _density(frequency: float, dynamics: Dynamics) -> Matrix:
    n, noise = dynamics.state_count, dynamics.noise
    transfer, resolvent = _response(dynamics, frequency)
    white = np.linalg.solve(
        np.linalg.cholesky(transfer @ noise.value @ transfer.conj().T), transfer
    )
    adjoint = white.conj().T
    half = (white @ dynamics.transition.tangent) @ (resolvent @ noise.value[:n] @ adjoint)
    change = half + half.conj().swapaxes(1, 2) + white @ noise.tangent @ adjoint
    flat = change.reshape(len(change), -1)
    return np.asarray((flat @ flat.conj().T).real / (2 * np.pi))


def covariance_rate(dynamics: Dynamics, least: Vector) -> Matrix | None:
    """The integral; None if it does not converge, as when a parameter moves a zero of S.

    A parameter's entries need be no more accurate than if its own were the `least`.
    """
    from scipy.integrate import quad_vec

    try:
        rough = sum(np.diag(_density(w, dynamics)) for w in np.geomspace(0.02, 3, 8))
        units = np.sqrt(np.maximum(rough, least) + 1e-300)
        scale = np.outer(units, units)
        # One rule for all entries keeps the result positive semi-definite, and its null space.
        rate, _, report = quad_vec(
            lambda w: _density(w, dynamics) / scale,
            *(0, np.pi),
            epsrel=1e-7,
            norm="max",
            limit=150,
            full_output=True,
        )
    except np.linalg.LinAlgError:
        return None
    return np.asarray(rate * scale) if report.success else None


def mean_rate(dynamics: Dynamics) -> Matrix | None:
    """The mean's term for a stationary process; None where it has no limit.

    With growth rates as observables S(0) is singular, and the information about a common growth
    rate rises faster than the sample. So it does with a trend.
    """
    tangents = dynamics.means.tangent
    if not tangents.any():
        return np.zeros((len(tangents),) * 2)
    transfer = _response(dynamics, 0.0)[0].real
    spectrum = transfer @ dynamics.noise.value @ transfer.T
    # Its size if nothing cancelled, by which to tell a zero.
    sizes = np.abs(transfer) @ np.sqrt(np.abs(np.diag(dynamics.noise.value)))
    singular = np.linalg.eigvalsh(spectrum / np.outer(sizes, sizes))[0] < 1e-12
    if singular or (tangents != tangents[:, :1]).any():
        return None
    return np.asarray(tangents[:, 0] @ np.linalg.solve(spectrum, tangents[:, 0].T))
