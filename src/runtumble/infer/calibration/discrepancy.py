"""Weighing statistics that no swimmer can match exactly.

Each statistic may miss by chance, and by a discrepancy of its own. Discrepancies follow Student's
law, in units of the tolerances times one common factor. That factor is small for cells that the
swimmer describes, and large for those that it does not, which then get wider intervals.
"""

import numpy as np

from runtumble.aliases import Bools, Floats

_FREEDOM = 4
_LEAST_FACTOR = 0.4
_ROUNDS = 25


def discrepancies(
    gap: Floats, explained: Floats, tolerances: Floats, anchors: Bools, badness: float
) -> tuple[Floats, float]:
    """Each discrepancy's variance, and the badness: the common factor over its least.

    By expectation-maximisation. `explained` is the covariance that chance and the freedom of the
    parameters give to `gap`. The discrepancies of the `anchors` stay at their least, and the
    badness is at least the one given.
    """
    stated = variances = tolerances**2
    factor = 1.0
    for _ in range(_ROUNDS):
        precision = np.linalg.inv(explained + np.diag(variances))
        seen, share = (variances * (precision @ gap)) ** 2, variances * np.diag(precision)
        # MacKay's update, which converges much faster than the plain one.
        factor *= (seen / variances)[~anchors].sum() / share[~anchors].sum()
        factor = max(factor, (badness * _LEAST_FACTOR) ** 2)
        expected = seen + variances * (1 - share)
        variances = (_FREEDOM * factor * stated + expected) / (_FREEDOM + 1)
        variances[anchors] = _LEAST_FACTOR**2 * stated[anchors]
    # Weights that were learnt from the gap itself would overstate what it tells, by this factor.
    return variances * (_FREEDOM + 3) / (_FREEDOM + 1), factor**0.5 / _LEAST_FACTOR
