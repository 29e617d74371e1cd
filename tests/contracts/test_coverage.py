"""No kind of measurement or source is left out of the contracts, nor a field out of a digest."""

from dataclasses import fields, replace

import numpy as np
import pytest
from contract_cases import MEASUREMENTS, SOURCES, function

import uhecr_jax as uj
from uhecr_jax.core.tracing import is_users
from uhecr_jax.data.measurements import TABLE_CLASSES, SkyAverage
from uhecr_jax.measurements.kinds import KINDS
from uhecr_jax.measurements.systematics import Systematics
from uhecr_jax.measurements.term import Term
from uhecr_jax.physics.processes import Process
from uhecr_jax.physics.propagation import needs_heavy_chain
from uhecr_jax.sources.placement import Placement

PROVENANCE = ("name", "citation", "checksum", "experiment")
OTHER = {"flavours": "one", "confidence": 95, "groups": ("H", "He", "Fe"), "templates": ("H", "N")}
OTHER |= {"observatory": {"latitude": -30, "zenith_max": 80}}
TWINS = {"arrivals": "lg_e_high"}  # an event has one energy


def leaves_of(base):
    """Return the package's subclasses that it has not subclassed again."""
    own = [kind for kind in base.__subclasses__() if not is_users(kind)]
    return {leaf for kind in own for leaf in leaves_of(kind)} or {base}


@pytest.mark.filterwarnings("ignore:beyond iron")
def test_every_kind_of_measurement_has_a_case(analysis):
    data = analysis.data
    assert {dataset.key for dataset in data.datasets} == set(KINDS)
    assert set(map(type, data.measurements)) == set(TABLE_CLASSES.values())
    model = analysis.model(lazy=True)
    assert {type(dataset.term(model, {}, {})) for dataset in data.datasets} == leaves_of(Term)
    roles = {shift.role for shift in Systematics.of(data.datasets)}
    assert {
        s.role for s in Systematics.of(data.datasets) if s.name in analysis.settings.fit.free
    } == roles


@pytest.mark.filterwarnings("ignore:beyond iron")
def test_every_kind_of_source_has_a_case(analysis):
    sources = [*analysis.model(lazy=True).populations, function()]
    assert [source.name for source in sources] == list(SOURCES)
    for name in uj.__all__:  # which loads every module with a source
        getattr(uj, name)
    of_the_paper = uj.PaperPopulation  # it has the tests in tests/paper
    assert {of_the_paper, *map(type, sources)} > leaves_of(uj.Source)
    assert any(source.environment for source in sources)
    assert {type(source.placement) for source in sources} == leaves_of(Placement)


@pytest.mark.filterwarnings("ignore:beyond iron")
def test_every_kind_of_physics_has_a_case(analysis):
    model = analysis.model(lazy=True)
    assert {type(process).__base__ for process in model.propagation.processes} == leaves_of(Process)
    assert model.propagation.fields
    assert model.horizons()
    assert needs_heavy_chain(model.propagation, model.injected_masses[0])


def changed(name, value):
    if name in OTHER:
        return OTHER[name]
    if np.asarray(value).dtype == bool:
        return ~value if np.ndim(value) else not value
    return np.multiply(value, 1.001) if np.ndim(value) else value + 1


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_any_measured_field_changes_the_digest(analysis, name):
    data, place = analysis.data, list(MEASUREMENTS).index(name)
    tables = [dataset.table for dataset in data.datasets]
    table = tables[place]
    if data.datasets[place].is_table:
        values = {field.name: getattr(table, field.name) for field in fields(table)}
        given = {k: v for k, v in values.items() if v is not None and k not in PROVENANCE}
        given.pop(TWINS.get(name), None)
        if isinstance(table, SkyAverage):  # it says how the table is predicted
            given.pop("observatory", None)
        others = {key: replace(table, **{key: changed(key, v)}) for key, v in given.items()}
    else:
        given = {key: value for key, value in table.options().items() if key != "name"}
        others = {key: table.with_options(**{key: changed(key, v)}) for key, v in given.items()}
    assert data.with_measurements(tables).digest == data.digest
    assert len(others) >= 3
    for key, other in others.items():
        tables[place] = other
        assert data.with_measurements(tables).digest != data.digest, key
