"""Gates and verdicts: is a policy safe enough to study prospectively?"""

from ope.safety.driver import review
from ope.safety.result import Review

__all__ = ["Review", "review"]
