import pytest

import ibm
from ibm.model.operators import constant_value


def fish(functions=None, parameters=None, **keys):
    """A model of one species with a trait x, and these keys in its table."""
    species = {"fish": {"count": 5, "traits": {"x": {}}} | keys}
    return {"parameters": parameters or {}, "functions": functions or {}, "species": species}


def rate(text, functions=None, **parameters):
    return ibm.Model.from_dict(fish(functions, parameters, death=text)).events[0].rate.expression


def value(text, functions=None, **parameters):
    return constant_value(rate(text, functions, **parameters))


def refusal(source):
    """The message with which a model's text or keys are refused."""
    with pytest.raises(ibm.ModelError) as caught:
        ibm.loads(source) if isinstance(source, str) else ibm.Model.from_dict(source)
    return str(caught.value)
