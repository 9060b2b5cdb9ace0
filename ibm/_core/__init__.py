"""The compiled engines. Their source is in src_cython."""

from importlib.util import find_spec

if find_spec("ibm._core.engine") is None:
    raise ImportError(
        f"ibm's compiled core is missing from {__path__[0]}. In a checkout, run 'make build'. "
        "To use an installed copy, start Python outside the checkout, whose ibm/ folder hides it."
    )
