"""A study file as a validated plan."""

from ope.study.plan import Study, load_study

__all__ = ["Study", "load_study"]
