"""How the labels in one column follow each other in time, which shows whether they name vessels."""

import numpy as np
import polars as pl

from opcua_softsensor.arrays import Flags, Floats, Integers

MANY_ROWS = 30  # beyond which a pattern is no coincidence


class Turns:
    """How one column's labels follow each other in time, within the groups that are known already.

    A part is the rows of one group that have one label. If the column names vessels, its parts are the vessels.
    """

    def __init__(self, rows: Integers, times: Floats, groups: Integers, labels: Integers, values: list[Floats]) -> None:
        """`rows` are in the order of time. Those without a label say nothing."""
        rows = rows[labels[rows] > 0]
        self.times, self.labels, self.values, self.size = times, labels, values, len(rows)
        self.groups, self.part = groups, numbered(groups * (labels.max() + 1) + labels)
        # Each row and the next in time: within a group, and within the parts that this column would cut it into.
        self.before, self.after = _neighbours(rows, groups), _neighbours(rows, self.part)
        self.rows = rows
        # Replicates count as one.
        repeats = self.after[1][times[self.after[0]] == times[self.after[1]]]
        count = len(labels)
        self.sizes = np.bincount(self.part[rows], minlength=count) - np.bincount(self.part[repeats], minlength=count)
        largest = np.zeros(count, dtype=np.int64)
        np.maximum.at(largest, groups[rows], self.sizes[self.part[rows]])
        self.parts = int(np.count_nonzero(self.sizes))
        self.minority = int(self.sizes.sum() - largest.sum())  # rows that lack their group's commonest label
        self.changes: Flags = labels[self.before[0]] != labels[self.before[1]]
        self.steps = times[self.before[1]] - times[self.before[0]]
        self.gaps = times[self.after[1]] - times[self.after[0]]
        self.returns = int(self.changes.sum()) - (self.parts - int(np.count_nonzero(largest)))  # of an earlier label
        self.shared = int((self.steps == 0).sum()) - len(repeats)  # rows whose time another label has too

    @property
    def recur(self) -> bool:
        """Whether most rows have a label that comes again, as a sample's own name does not."""
        return bool(self.sizes[self.sizes > 1].sum() >= 0.6 * self.sizes.sum())

    @property
    def share_a_column(self) -> bool:
        """Labels that each fill columns of their own need no splitting."""
        for own in self.values:
            rows = self.rows[np.isfinite(own[self.rows])]
            if np.count_nonzero(np.bincount(self.part[rows])) > np.count_nonzero(np.bincount(self.groups[rows])):
                return True
        return False

    @property
    def clash(self) -> bool:
        """Whether rows of one time have other values under another label."""
        early, late = (rows[self.changes & (self.steps == 0)] for rows in self.before)
        return not self.values or any((np.abs(own[early] - own[late]) > 0).any() for own in self.values)

    @property
    def is_even(self) -> bool:
        """Whether each label has as many rows at one of its times as at another."""
        visits = pl.DataFrame({"part": self.part[self.rows], "time": self.times[self.rows]}).group_by(pl.all()).len()
        usual = visits.group_by("part", "len").agg(often=pl.len()).group_by("part").agg(pl.col("often").max())
        return bool(usual["often"].sum() >= 0.85 * len(visits))

    @property
    def persist(self) -> bool:
        """Whether a label that is there at one time is there at the next."""
        return bool(np.mean(self._rounds_between()[self.gaps > 0] == 1) >= 0.7)

    @property
    def in_order(self) -> bool:
        """Whether each row has another label than the last, and always the same one."""
        early, late = (self.labels[rows[self.changes]] for rows in self.before)
        order = pl.DataFrame({"early": early, "late": late}).group_by("early", "late").len()
        return bool(order.group_by("early").agg(pl.col("len").max())["len"].sum() >= 0.75 * len(self.steps))

    @property
    def steady(self) -> bool:
        """Whether each label comes at a pace of its own, with others in between."""
        # The commonest label is steady in any case, as a state that lasts is.
        judged = (self.part[self.after[0]] != self.sizes.argmax()) & (self.gaps > 0)
        paces = pl.DataFrame({"part": self.part[self.after[0]][judged], "gap": self.gaps[judged]})
        usual = paces.select(pl.col("gap").median().over("part")).to_series().to_numpy()
        keeps_pace = (np.abs(self.gaps[judged] - usual) <= 0.2 * usual) & (self._rounds_between()[judged] > 1)
        return bool(len(usual) > 1 and keeps_pace.mean() >= 0.7)

    @property
    def one_clock(self) -> bool:
        """Rows at an even pace come from one logger, whatever their labels."""
        usual = np.median(self.steps)
        return bool(np.mean(np.abs(self.steps - usual) <= 0.1 * usual) >= 0.8)

    @property
    def bunched(self) -> bool:
        """Whether the rows come in rounds, as when one vessel is sampled straight after the other."""
        is_quick = self.steps[self.changes] < np.median(self.gaps[self.gaps > 0]) / 10
        return bool(is_quick.sum() >= max(2, 0.75 * self.minority))

    @property
    def in_blocks(self) -> bool:
        """Whether the file has one label's rows after another's, though their times are mixed."""
        return bool(np.count_nonzero(np.diff(self.part[np.sort(self.rows)])) < self.parts and self.returns > 1)

    @property
    def zigzag(self) -> bool:
        """Whether the values jump far less once the labels are apart. In a short table, one column may by chance."""
        calmer = []
        for own in self.values:
            jumps = [np.abs(own[late] - own[early]) for early, late in (self.before, self.after)]
            together, apart = (jump[np.isfinite(jump)] for jump in jumps)
            if together.any() and len(apart) > 1:
                calmer.append(apart.mean() < 0.6 * together.mean())
        return any(calmer) and (self.size >= MANY_ROWS or 2 * sum(calmer) >= len(calmer))

    @property
    def agree(self) -> bool:
        """Whether rows of one time are as close as replicates."""
        early, late = (rows[self.changes & (self.steps == 0)] for rows in self.before)
        return len(early) > 0 and all(are_close(own[early], own[late]) for own in self.values)

    def _rounds_between(self) -> Integers:
        """How many of its group's times it takes each label to come again."""
        rounds, passed = np.zeros(len(self.labels), dtype=np.int64), np.cumsum(self.steps > 0)
        rounds[self.before[0]], rounds[self.before[1]] = passed - (self.steps > 0), passed
        return rounds[self.after[1]] - rounds[self.after[0]]


def are_close(one: Floats, other: Floats) -> bool:
    """Replicates mostly differ by less than a fifth. Two vessels that do so cannot be told from them."""
    known = np.isfinite(one) & np.isfinite(other)
    one, other = one[known], other[known]
    return not known.any() or bool(np.mean(np.abs(one - other) <= 0.2 * np.maximum(np.abs(one), np.abs(other))) >= 0.5)


def numbered(codes: Integers) -> Integers:
    """From 0, without gaps."""
    return pl.Series(codes).rank("dense").to_numpy().astype(np.int64) - 1


def _neighbours(rows: Integers, groups: Integers) -> tuple[Integers, Integers]:
    own = groups[rows]
    rows = rows[np.argsort(own.astype(np.uint16) if own.max(initial=0) < 2**16 else own, kind="stable")]  # a radix sort
    same = groups[rows[1:]] == groups[rows[:-1]]
    return rows[:-1][same], rows[1:][same]
