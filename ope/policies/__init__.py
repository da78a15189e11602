"""From a log to a policy's action probabilities."""

from ope.policies.forms import Policy, is_learned, is_learned_tree, learning_method, recommend
from ope.policies.learned import Learned
from ope.policies.recommendation import Recommendation
from ope.policies.specs import Spec, anchored

__all__ = [
    "Learned",
    "Policy",
    "Recommendation",
    "Spec",
    "anchored",
    "is_learned",
    "is_learned_tree",
    "learning_method",
    "recommend",
]
