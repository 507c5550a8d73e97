"""A kind of selection that is added outside the package, as the manual shows."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf.survey.selection.base import KINDS
from tests import cases
from tests.test_manual import blocks


@pytest.mark.statistical
@pytest.mark.long
def test_the_manuals_own_selection_is_simulated_fitted_saved_and_loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = {"__name__": "__main__"}
    exec("\n".join(blocks(cases.ROOT / "docs" / "code.md", "python")), page)
    sample = page["sample"]

    # The share under 20 Myr, from the rate, the survivors and the selection. The errors move it by under 0.01.
    ages = np.geomspace(10**0.5, 1000, 2000)
    found = ages / (1 + ages / 10**1.5) * (1 - 0.9 * np.exp(-ages / 30))
    assert np.mean(sample.log_age < np.log10(2e7)) == pytest.approx(found[ages < 20].sum() / found.sum(), abs=0.025)
    cases.assert_recovered(page["result"])

    jaxcamf.write_sample(sample, "sample.csv")
    for again in (page["loaded"].sample, jaxcamf.read_sample("sample.csv")):
        assert again.survey.selection.limits == (page["Embedded"](0.9, 30.0),)
        assert again.digest == sample.digest

    monkeypatch.delitem(KINDS, "Embedded")
    with pytest.raises(jaxcamf.InputError, match="Embedded"):
        jaxcamf.load_result("embedded")
