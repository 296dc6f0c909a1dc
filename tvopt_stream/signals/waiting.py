"""Triggers that put a frame off until a burst of messages is whole, or over.

A target must meet the features of its own time, so it waits for the rest of its burst. Then it
goes into the frame that is made at that moment, or else into a late frame.
"""

from tvopt_stream.signals.triggers import Arrival, Due, Trigger


class BurstTrigger(Trigger):
    """One frame for each burst."""

    __slots__ = ()

    def after(self, arrival: Arrival) -> Due | None:
        rules, burst, updates = self._rules, self._burst, arrival.updates
        target = self._note_target(arrival)
        burst.owes_frame |= not (burst.has_frame and updates.keys() == {target})
        others = self._held if rules.takes_all else rules.names
        waits = burst.awaits(rules.awaited, others) or (rules.takes_all and burst.number == 1)
        return self._wait_or_end(waits, self._is_whole(arrival))

    def end_wait(self, is_whole: bool = False) -> Due | None:
        rules, burst, target = self._rules, self._burst, self._rules.target
        owes_frame, owes_target = burst.owes_frame, burst.owes_target
        burst.owes_frame = burst.owes_target = False
        self.due_at = None
        if not (owes_target and target and target.name in self._held):
            return self._of_burst() if owes_frame else None
        burst.came_with_features = any(name in burst for name in rules.awaited)
        # The features of a stamped target may be slow in coming. The model waits for their row.
        is_early = burst.is_stamped and burst.is_due() and target.name not in rules.when.fields
        has_row = self._held.has_all(rules.required) and not is_early
        if owes_frame and (is_whole or burst.came_with_features or has_row):
            return self._of_burst()
        return Due(burst.moment(), continues=burst.has_frame, late=True)

    def _note_target(self, arrival: Arrival) -> str | None:
        target = self._rules.target.name if self._rules.target else None
        burst = self._burst
        if target in self._rules.used_once and target in arrival.updates:
            burst.owes_target = arrival.updates[target] is not None
        # Where a stall parted a target from its features, the next one still waits for its own.
        burst.came_with_features |= burst.has_stalled and target is not None and target in burst
        return target

    def _is_whole(self, arrival: Arrival) -> bool:
        return arrival.is_whole and self._held.has_all(self._rules.required)

    def _wait_or_end(self, waits: bool, is_whole: bool) -> Due | None:
        if waits and not is_whole:
            self.due_at = self.due_at or self._burst.deadline()
            return None
        due = self.end_wait(is_whole)
        return due._replace(partial=False) if due and is_whole else due

    def _of_burst(self) -> Due:
        return Due(self._burst.moment(), continues=self._burst.has_frame)


class TargetTrigger(BurstTrigger):
    """Fires as `Trigger` does, but a target waits for its features."""

    __slots__ = ()

    def after(self, arrival: Arrival) -> Due | None:
        rules, burst, updates = self._rules, self._burst, arrival.updates
        named, fires = rules.when.fields, self._fires(arrival)
        target, is_whole = self._note_target(arrival), self._is_whole(arrival)
        # In a key's first burst, the trigger may come before all features have been seen.
        if burst.owes_target and arrival.is_first and any(name in burst for name in named):
            fires = self._held.has_all(rules.required)
        waits = burst.owes_target and not is_whole and self._target_waits(arrival)
        features = updates.keys() - {target}
        if waits and fires and features and (not named or not features.isdisjoint(named)):
            # A feature is answered at once, even while the target waits for others.
            self.due_at = self.due_at or burst.deadline()
            burst.owes_frame = target in named
            return self._of_burst()
        burst.owes_frame |= fires
        is_idle = not (burst.owes_frame or burst.owes_target)
        if is_idle and self.keeps_rows() and self._held.has_all(rules.required):
            return self._of_burst()._replace(unanswered=True)
        return self._wait_or_end(waits, is_whole)

    def after_late_target(self) -> None:
        """The target goes to its own row. If it is the trigger, it still calls for an answer."""
        if self._rules.only_target_triggers:
            burst = self._burst
            burst.had_late_target = True
            if self._held.has_all(self._rules.required):
                burst.owes_frame, self.due_at = True, self.due_at or burst.deadline()

    def keeps_rows(self) -> bool:
        target = self._rules.target
        if target is None or not self._rules.only_target_triggers:
            return False
        return target.is_delayed or self._burst.had_late_target

    def _target_waits(self, arrival: Arrival) -> bool:
        """Whether features that belong to the held target may still come."""
        burst, awaited = self._burst, self._rules.awaited
        if not self._held.has_all(self._rules.required):
            return True
        if len(arrival.updates) > 1 and not burst.came_with_features:
            return False
        has_features = burst.came_with_features or any(name in burst for name in awaited)
        return burst.awaits(awaited) and (has_features or burst.is_due())

    def _of_burst(self) -> Due:
        return super()._of_burst()._replace(partial=self._burst.awaits(self._rules.awaited))
