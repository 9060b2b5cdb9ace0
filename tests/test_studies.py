import pkgutil
from importlib import import_module

import pytest

from validation import studies
from validation.study import Study


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(studies.__path__)])
def test_quick_form_of_study(name, tmp_path):
    study = Study(tmp_path, quick=True)
    import_module(f"validation.studies.{name}").run(study)
    assert study.claims > 0
    assert study.failed == []
