"""A population's table `environment`. Its `model` may name a user's class."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import ValidationInfo, create_model

from uhecr_jax.config.declared import arguments, table_fields
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.section import Section, lower_keys, name_or_file
from uhecr_jax.sources.environment import Environment
from uhecr_jax.support.declaration import keys
from uhecr_jax.support.errors import InputError


class EnvironmentSection(Section):
    """environment = { ... }"""

    own_class: ClassVar[Any]

    model: str | None = None
    file: Annotated[str, name_or_file([])] | None = None

    def build(self) -> Environment:
        """Return the environment, with any table of photons read."""
        given = arguments(self, keys(self.own_class))
        if self.file is not None:
            from uhecr_jax.data.reader._physics import _read_source_photons  # slow to import

            given["file"] = _read_source_photons(Path(self.file))
        return self.own_class(**given)


@cache
def _section_of(kind: type) -> Any:
    own = {key: field for key, field in keys(kind).items() if key != "file"}
    if "model" in map(str.lower, own):
        raise InputError(f'{kind.__name__} declares "model", which names the class in a file.')
    fields = table_fields(own)
    section = create_model(f"{kind.__name__}Section", __base__=EnvironmentSection, **fields)
    section.own_class = kind
    return section


def environment_table(table: Any, info: ValidationInfo) -> Any:
    """Return a table, checked against the class that it names."""
    if not isinstance(table, Mapping):
        return table
    name, plugins = lower_keys(table).get("model"), (info.context or {}).get("plugins") or Plugins()
    kind = Environment if name is None else plugins.find(name, Environment)
    return _section_of(kind).model_validate(table, context=info.context)
