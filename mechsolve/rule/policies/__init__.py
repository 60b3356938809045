"""The kinds of policy, one to a file."""

from mechsolve.rule.policies.logit import LogitPolicy
from mechsolve.rule.policies.noisy import NoisyScorePolicy
from mechsolve.rule.policies.ranking import Ranking
from mechsolve.rule.policies.scores import ScorePolicy
from mechsolve.rule.policies.table import TablePolicy
from mechsolve.rule.policies.ungated import UngatedPolicy
from mechsolve.rule.policy import Policy

# Those that can be saved, by the `encoding` in rule.json.
_SAVED: tuple[type[Policy], ...] = (
    LogitPolicy,
    Ranking,
    ScorePolicy,
    NoisyScorePolicy,
    TablePolicy,
    UngatedPolicy,
)
POLICIES = {policy.encoding: policy for policy in _SAVED}
