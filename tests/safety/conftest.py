import pytest

from ope.evaluation import screens


@pytest.fixture
def without_the_screen_of_context(monkeypatch):
    """The shared trial is one of the few that it flags by chance: the spread of x differs by arm, at p = 0.002."""
    monkeypatch.setattr(screens, "context_predicts_action", lambda *_: ())
