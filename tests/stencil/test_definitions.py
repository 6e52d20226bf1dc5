"""What a definition declares, as its method shows it."""

from dataclasses import replace

import demosaic
from demosaic.methods.registry import definitions


def test_a_revision_is_shown_but_not_recorded(monkeypatch):
    before = demosaic.get_method("zhou").record()
    monkeypatch.setitem(definitions(), "zhou", replace(definitions()["zhou"], revision=7))
    assert demosaic.get_method("zhou").revision == 7
    assert demosaic.get_method("zhou").record() == before
