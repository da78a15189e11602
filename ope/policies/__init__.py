"""From a log to a policy's action probabilities."""

from ope.policies.forms import Policy, is_learned, recommend
from ope.policies.recommendation import Recommendation
from ope.policies.specs import Spec, anchored

__all__ = ["Policy", "Recommendation", "Spec", "anchored", "is_learned", "recommend"]
