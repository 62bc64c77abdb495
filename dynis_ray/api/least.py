"""The search for the least n at which a job's measure is at most a target."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from dynis_ray.api.brackets import narrow
from dynis_ray.api.candidates import Candidates, TimeIsUp
from dynis_ray.engine.pilots import Memo
from dynis_ray.errors import JobError
from dynis_ray.reports.cells import scientific
from dynis_ray.reports.rows import Estimate

_FIRST_GUESS, _PATIENT_LOOKS = 32, 8
_FEW = 64  # values of n, which are all tried if the measure does not simply fall


@dataclass
class Least:
    """It takes the measure to fall with n, and looks further where it has reason to doubt that."""

    candidates: Candidates
    low: int = 0  # it misses the target,
    high: int = 0  # and this meets it, unless it is past the most that n can be

    @property
    def outlook(self) -> str:
        """What is known of the least n, and where the trend puts it."""
        if self.high in self.candidates.rows:
            known = f"The least n is from {self.low + 1} to {self.high}."
        elif self.low > 0:
            known = f"No n up to {self.low} was found to meet it."
        else:
            known = "Nothing is known yet."
        gaps = self.candidates.gaps
        nearest = sorted(sorted(gaps, key=lambda n: abs(gaps[n]))[:2])
        if len(nearest) < 2 or (fall := gaps[nearest[0]] - gaps[nearest[1]]) <= 0:
            return known
        n = math.ceil(nearest[1] + gaps[nearest[1]] * (nearest[1] - nearest[0]) / fall)
        trend = f"the trend of n={nearest[0]} and n={nearest[1]} meets the target at n={n:,}"
        return f"{known} Forecast, not shown to hold: {trend}."

    def meets(self, n: int) -> bool:
        bracketed = self.high in self.candidates.rows
        known = f"from {self.low + 1} to {self.high}" if bracketed else f"above {self.low}"
        self.candidates.known = f"the least n is {known}"
        return self.candidates.meets(n)

    @property
    def ends(self) -> list[Estimate]:
        return [self.candidates.rows[n] for n in (self.low, self.high) if n in self.candidates.rows]

    @property
    def best(self) -> Estimate | None:
        """The least that has been shown to meet the target so far."""
        return self.candidates.rows.get(self.high)

    def find(self) -> Estimate:
        return self.in_whole_places(self.least())

    def least(self) -> Estimate:
        candidates, sized = self.candidates, self.candidates.job.sized
        first, most = candidates.range()
        self.low, self.high = first - 1, most + 1
        by_slope = min(-candidates.log10_target / candidates.slope(first), _FIRST_GUESS)
        busy = max(first, candidates.busy)  # a pool needs that many, and some times its root more
        self.narrow(max(busy + math.sqrt(busy), by_slope), most)
        # More room or more servers at one node can raise the loss, there or further on.
        in_doubt = self.high > most or candidates.rises or "capacity" in sized
        if sized and in_doubt and self.high > first and self.meets(first):
            self.low, self.high = first - 1, first
        elif self.high > most:
            self.search_the_dip(first, most)
        elif in_doubt and self.high - first <= _FEW and candidates.rises:
            self.high = next(filter(self.meets, range(first, self.high + 1)))
        row = self.answer()
        if sized and self.high == first < most and first + 1 not in candidates.rows:
            self.meets(first + 1)
        return (
            replace(row, meets_up_to=self.largest(most))
            if sized and self.rises_from_here()
            else row
        )

    def narrow(self, guess: float, most: int) -> None:
        """A large n can be very slow to look at, so guesses climb from below.

        Those that creep are pushed out, and then the bracket is halved.
        """
        candidates, looks = self.candidates, 0
        slope, gaps = candidates.slope(self.low + 1), candidates.gaps
        slope = min(slope, 1 / math.sqrt(candidates.busy + 1))

        def meets(n: int) -> bool:
            nonlocal guess, looks
            looks += 1
            self.low, self.high = (self.low, n) if self.meets(n) else (n, self.high)
            # The decay rate is the slope for large n. Two clearly different looks know better.
            known = gaps.get(n, -candidates.log10_target)
            clear = (
                1e-6 if n in candidates.rows and candidates.rows[n].stop_reason == "solved" else 0.3
            )
            apart = [k for k in gaps if abs(gaps[k] - known) > clear and k != n]
            near = min(apart, key=lambda k: abs(k - n), default=None)
            local = max((gaps[near] - known) / (n - near), 1e-9) if near else slope
            push = 2 ** max(looks - _PATIENT_LOOKS, 0) - 1
            guess = min(n + known / local + (push if n == self.low else -push), 4 * n)
            if self.high > most and looks > 2:
                guess = max(guess, n * min(1 + 0.1 * (looks - 2) ** 2, 4) if known > 0.3 else guess)
            if (
                self.high <= most
                and (push or not self.low < guess <= self.high)
                and (self.low or n not in gaps)
            ):
                guess = (self.low + self.high) / 2
            return n == self.high

        def wanted(high: int, low: int) -> int | None:
            return None if high > most and candidates.has_levelled(-1) else math.ceil(guess)

        narrow(meets, self.high, self.low, wanted)

    def search_the_dip(self, first: int, most: int) -> None:
        """No n so far meets the target. Try all if they are few, or close in on the lowest."""
        candidates, gaps = self.candidates, self.candidates.gaps
        tried, sized = {*candidates.rows, first - 1}, candidates.job.sized
        if (
            sized
            and most - first <= _FEW
            and (n := next(filter(self.meets, range(first, most + 1)), 0))
        ):
            self.low, self.high = n - 1, n
            return None
        while sized and gaps and most - first > _FEW:
            best = min(gaps, key=lambda n: (round(gaps[n], 4), -n))
            above = min((k for k in tried if k > best), default=best)
            wider = max(max(k for k in tried if k < best), above, key=lambda k: abs(k - best))
            if best == above or abs(wider - best) < 2:
                break
            tried.add(n := (best + wider) // 2)
            if self.meets(n):
                self.low, self.high = max(k for k in tried if k < n), n
                return self.narrow((self.low + n) / 2, n)
        # A node may have so many servers that nobody waits there.
        if sized and candidates.at(most).problem(most).never and self.meets(most):
            self.high = most
            return self.narrow((self.low + most) / 2, most)
        raise JobError("target", f"it cannot be met: {self.why_not(most)}")

    def why_not(self, most: int) -> str:
        gaps, measure = self.candidates.gaps, self.candidates.job.measure
        why = "the measure has stopped falling with n, so look for another limit, such as overload"
        if self.low == most:
            why = f"n={most:,} is the most that this job allows"
        if not gaps:
            return f"{why}."
        best = min(gaps, key=gaps.__getitem__)
        why = f"the {measure} rises with n" if best == min(gaps) and self.candidates.rises else why
        value = scientific(gaps[best] + self.candidates.log10_target, 3)
        return f"{why}. The lowest {measure} found is {value}, at n={best}."

    def rises_from_here(self) -> bool:
        gaps, here = self.candidates.gaps, self.high
        later = [n for n in gaps if n > here]
        if here not in gaps:  # it is 0
            return bool(later)
        return any(gaps[n] > gaps[here] and self.candidates.differ(n, here) for n in later)

    def largest(self, most: int) -> int:
        """The end of the run of n that meets the target, or where the measure levels off."""
        inside, gaps = self.high, self.candidates.gaps
        outside = min((n for n in gaps if n > inside and gaps[n] > 0), default=most + 1)
        with suppress(TimeIsUp):
            while outside - inside > 1 and (outside <= most or not self.candidates.has_levelled(1)):
                n = min(2 * inside, (inside + outside) // 2)
                inside, outside = (n, outside) if self.meets(n) else (inside, n)
        return inside

    def answer(self) -> Estimate:
        candidates, n = self.candidates, self.high
        row, below = candidates.polished(n), candidates.rows.get(n - 1)
        doubts = [f"At n={below.n}: {warning}" for warning in below.warnings] if below else []
        if below and (below.log10_ci_low is None or below.log10_ci_low <= candidates.log10_target):
            doubts.append(
                f"At n={below.n} the interval still straddles the target, so n={n} is the safe "
                f"size. A smaller rel_error, or `dynis exact`, may show that n={below.n} will do."
            )
        return replace(row, warnings=[*row.warnings, *doubts])

    def in_whole_places(self, row: Estimate) -> Estimate:
        """Where a unit of n is several places, find the least buffers in those proportions too."""
        job, gaps = self.candidates.job, self.candidates.gaps
        buffers = job.buffers or []
        unit = max((buffer.size for buffer in buffers), default=1.0)
        if unit <= 1 or job.sized:
            return replace(row, places=[buffer.capacity(row.n) for buffer in buffers] or None)
        scaled = [buffer.model_copy(update={"size": buffer.size / unit}) for buffer in buffers]
        job, gaps = (
            job.model_copy(update={"buffers": scaled}),
            {round(unit * n): gaps[n] for n in gaps},
        )
        finer = replace(self.candidates, job=job, rows={}, gaps=gaps, memo=Memo())
        fine = Least(finer, math.floor(unit * (row.n - 1)), math.ceil(unit * row.n))
        with suppress(TimeIsUp):
            fine.narrow((fine.low + fine.high) / 2, fine.high)
        return replace(row, places=[buffer.capacity(fine.high) for buffer in scaled])
