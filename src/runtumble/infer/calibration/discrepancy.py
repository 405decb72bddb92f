"""Weighing statistics that no swimmer can match exactly.

Each statistic may miss by chance, and by a discrepancy of its own. Discrepancies follow Student's
law, in units of the tolerances times one common factor. That factor is small for cells that the
swimmer describes, and large for those that it does not, which then get wider intervals.
"""

import numpy as np

from runtumble.aliases import Floats

_FREEDOM = 4
_LEAST_FACTOR = 0.4
_ROUNDS = 25


def discrepancies(gap: Floats, explained: Floats, tolerances: Floats) -> Floats:
    """The variance of each discrepancy, by expectation-maximisation.

    `explained` is the covariance that chance and the freedom of the parameters give to `gap`.
    """
    variances, factor = tolerances**2, 1.0
    for _ in range(_ROUNDS):
        precision = np.linalg.inv(explained + np.diag(variances))
        seen, share = (variances * (precision @ gap)) ** 2, variances * np.diag(precision)
        # MacKay's update, which converges much faster than the plain one.
        factor = max(factor * (seen / variances).sum() / share.sum(), _LEAST_FACTOR**2)
        expected = seen + variances * (1 - share)
        variances = (_FREEDOM * factor * tolerances**2 + expected) / (_FREEDOM + 1)
    # Weights that were learnt from the gap itself would overstate what it tells, by this factor.
    return variances * (_FREEDOM + 3) / (_FREEDOM + 1)
