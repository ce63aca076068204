"""The collector is left as it was found."""

import gc

from bimaint.solvers.base.garbage import collecting_rarely


def test_uses_that_overlap_restore_the_threshold():
    before = gc.get_threshold()
    gc.set_threshold(700)
    first, second = collecting_rarely(), collecting_rarely()
    try:
        first.__enter__()
        second.__enter__()
        assert gc.get_threshold()[0] > 700
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert gc.get_threshold() == (700, *before[1:])
    finally:
        gc.set_threshold(*before)
