"""A user's class reaches a worker with its fields, however Python keeps its annotations."""

import pickle
from dataclasses import fields

import pytest

import uhecr_jax as uj
from uhecr_jax.scanning.cluster import packed


@pytest.mark.parametrize("as_in_python_3_14", [False, True])
def test_a_local_class_keeps_its_own_fields(as_in_python_3_14):
    class Line(uj.Source):
        slope: uj.Scalar = uj.parameter(2.0, range=(1.0, 3.0))

        def shape(self, nucleus, lg_energy, z):
            return 10 ** (-self.slope * (lg_energy - 18))

    source = Line("a", slope=2.5, fractions={"H": 1.0})
    if as_in_python_3_14 and "__annotations__" in vars(Line):
        del Line.__annotations__
    arrived = pickle.loads(packed(source))
    assert type(arrived) is not Line
    assert [field.name for field in fields(arrived)] == [field.name for field in fields(Line)]
    assert uj.Model(arrived, lazy=True).declarations()["a.slope"].range == (1.0, 3.0)
    assert arrived.slope == 2.5
