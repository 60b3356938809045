"""A solved rule for the same sellers, listed in another order."""

from dataclasses import replace

from mechsolve.grid.partition import Partition
from mechsolve.rule.listing import MenuPolicy
from mechsolve.rule.policies.table import TablePolicy, table_shape
from mechsolve.rule.rows import Scenarios
from mechsolve.rule.rule import Rule


def reordered(rule: Rule, names: tuple[str, ...]) -> Rule:
    policy = rule.policy
    if names == rule.sellers or not isinstance(policy, MenuPolicy):
        return replace(rule, sellers=names)
    old, order = policy.catalogue, [rule.sellers.index(name) for name in names]
    catalogue = replace(
        old,
        listing_of=tuple(old.listing_of[j] for j in order),
        signal_about=tuple(order.index(old.signal_about[j]) for j in order),
        scenarios=old.scenarios and Scenarios(old.scenarios.values[:, order], old.scenarios.signals[:, order]),
    )
    if isinstance(policy, TablePolicy):
        table = policy.table.reshape(-1, *table_shape(old), len(old))[..., order]
        policy = replace(policy, table=table.transpose(0, *(j + 1 for j in order), -1).reshape(-1, len(old)))
    strategies = rule.strategies and tuple(rule.strategies[j] for j in order)
    partition: Partition | None = rule.partition and replace(
        rule.partition, cuts=tuple(rule.partition.cuts[j] for j in order)
    )
    return Rule(names, replace(policy, catalogue=catalogue), strategies, partition)
