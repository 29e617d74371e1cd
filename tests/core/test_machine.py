import itertools
import threading
from contextlib import closing

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from uhecr_jax.core.machine import AHEAD, in_threads


def test_items_are_worked_on_together_and_come_back_in_order():
    together = threading.Barrier(3, timeout=30)

    def square(number):
        together.wait()
        return number**2

    assert list(in_threads(square, range(60), threads=3)) == [n**2 for n in range(60)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_threads_keep_the_callers_precision(dtype):
    with jax.enable_x64(dtype is np.float64):
        assert [each.dtype for each in in_threads(jnp.ones, [1, 2], threads=2)] == [dtype] * 2


def test_an_endless_supply_is_drawn_only_a_little_ahead_and_ends_with_the_caller():
    supply, threads_before = itertools.count(), threading.active_count()
    with closing(in_threads(abs, supply, threads=2)) as results:
        assert next(results) == 0
    assert next(supply) == 2 * AHEAD + 1
    assert threading.active_count() <= threads_before


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda number: 1 / number, [1, 0, 2], threads=2))
