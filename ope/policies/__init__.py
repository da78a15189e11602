"""From a log to a policy's action probabilities."""

from ope.policies.forms import Policy, recommend
from ope.policies.recommendation import Recommendation
from ope.policies.specs import CODE_SUFFIXES, Spec

__all__ = ["CODE_SUFFIXES", "Policy", "Recommendation", "Spec", "recommend"]
