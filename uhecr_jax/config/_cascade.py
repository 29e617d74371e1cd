"""Which cascade a stored analysis was made with. Up to release 0.2 only the universal one existed.

All that is written now names its cascade if it has gamma rays. So what the package wrote with
gamma rays and without that key is from then.
"""

import re
from typing import Any

_OF_A_COMMAND = re.compile(r"# (?:The best fit: deviance \S+,|Mock data) by uhecr-jax 0\.2\.")


def name_cascade(tables: dict[str, Any], cascade: str) -> bool:
    """Set it if gamma rays are fitted and none is named, and return whether that was so."""
    data, propagation = tables.get("data"), tables.get("propagation")
    has_gamma_rays = isinstance(data, dict) and data.get("gamma_rays")
    if has_gamma_rays and isinstance(propagation, dict) and "cascade" not in propagation:
        propagation["cascade"] = cascade
        return True
    return False


def is_written_by_a_command(lines: list[str]) -> bool:
    """Return whether an analysis file is a best.toml or a mock.toml of release 0.2."""
    return bool(lines and _OF_A_COMMAND.match(lines[0]))
