"""The best x and the best bound that any stage has reached, and when to spend applications on judging a guess."""

import numpy as np

from l1lab._core.certificate import Certificate, cost, error_of, judge
from l1lab._core.checks import Array
from l1lab._core.driver import Step
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._stage import Guess, feasible_start
from l1lab.solve._support import on_its_support

QUIET = 250  # applications, on top of half the work so far, that may pass with no guess judged
NOISE_MARGIN = 30  # no gap can be shown under this many times A's own rounding error
NEAR_ROUNDING = 1e4  # times that error: from there on, a run that stalls is ended
MISS_COUNTS = 10  # times as much as the gap, since a poor bound flatters an x that misses the constraint


class Record:
    """The best x and the best bound so far, both measured on the user's own A and b."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.aim = max(tol, NOISE_MARGIN * problem.A.noise)
        self.x: Array | None = None
        self.objective = self.infeasibility = np.inf  # of x
        self.bound: Certificate | None = None
        # An x that misses the constraint a little can lie far under the best bound, yet close to its own.
        self._best_pair: list[tuple[Array, Certificate]] = []
        self._bar = self.aim  # the estimated error at which a guess is worth judging
        self._pending: Guess | None = None  # the last guess, unless it has been judged
        self._other_work = -float(problem.A.count)
        self._judged_at = 0.0
        self._halved_to, self._halved_at = np.inf, 0.0  # the error when it last halved, and the work then
        self._certified_at = np.inf  # the work at which an x first passed that does not show its support

    @property
    def work(self) -> float:
        return self.problem.A.count + self._other_work

    @property
    def error(self) -> float:
        return max(self._gap(self.objective), self.infeasibility)

    def weigh(self, guess: Guess, closely: bool) -> Step:
        """Judge a guess that may be optimal, and any other now and then. `closely` keeps every x that is the best."""
        self._other_work += guess.work
        self._pending = guess
        hopeful = guess.error <= self._bar
        overdue = guess.dual is not None and self.work > 1.5 * self._judged_at + QUIET
        if hopeful or overdue:
            proof = self._judge(guess)
            step = Step(guess.x, proof.dual, proof.optimal, proof)
            if step.done and guess.shows_support:
                return step
            if not step.done and self.error <= self.tol:  # the best x and the best bound may pass together
                step = self._best_so_far()
            if step.done:
                step = self._with_support(step)
            if step.done:
                return step
            if hopeful and guess.error:  # the estimate was too rosy
                self._bar = guess.error * np.clip(self.aim / (error_of(proof) or 1), 0.1, 0.9)
        elif closely:
            self._offer(guess.x, guess.residual)
        return Step(guess.x, best=self.best, bounded=True)

    def settle(self) -> None:
        """Take account of the last guess."""
        guess, self._pending = self._pending, None
        self._bar = self.aim
        if guess is not None and guess.dual is not None:
            self._judge(guess)
        elif guess is not None:
            self._offer(guess.x, guess.residual)

    def best(self) -> Step:
        """The answer, if the run ends here."""
        self.settle()
        step = self._best_so_far()
        return on_its_support(self.problem, step, self.tol) or step

    def is_stuck(self) -> bool:
        """Whether the error is near the level of rounding, and has not halved while the work doubled."""
        if self.error < self._halved_to / 2:
            self._halved_to, self._halved_at = self.error, self.work
        is_near = self.error < NEAR_ROUNDING * max(self.problem.A.noise, 1e-16)
        return is_near and self.work > 2 * self._halved_at + QUIET

    def _with_support(self, step: Step) -> Step:
        """A certified step is done once it shows its support. That may take as much work again, and no more."""
        self._certified_at = min(self._certified_at, self.work)
        out_of_time = self.work > 2 * self._certified_at + QUIET
        return on_its_support(self.problem, step, self.tol) or step._replace(done=out_of_time)

    def _best_so_far(self) -> Step:
        problem, bound = self.problem, self.bound
        x = problem.start() if self.x is None else self.x
        pairs = [(x, judge(problem, x, None, self.tol))] if self.error > self.tol or bound is None else []
        if bound is not None:
            pairs.append((x, judge(problem, x, bound.dual, self.tol, bound.analysis_dual)))
        x, proof = min(pairs + self._best_pair, key=lambda pair: error_of(pair[1]))
        return Step(x, proof.dual, proof.optimal, proof)

    def _judge(self, guess: Guess) -> Certificate:
        proof = judge(self.problem, guess.x, guess.dual, self.tol, guess.analysis_dual, guess.gradient)
        self._pending, self._judged_at = None, self.work
        if proof.optimal and self.problem.analysis is None:  # the run is over
            return proof
        if proof.lower_bound > (0 if self.bound is None else self.bound.lower_bound):
            self.bound = proof
        self._offer(guess.x, proof.residual_norm)
        is_closest = all(error_of(proof) < error_of(other) for _, other in self._best_pair)
        if is_closest and (self.problem.lam is None or proof.optimal):
            self._best_pair = [(guess.x.copy(), proof)]
        return proof

    def _offer(self, x: Array, residual: float | None) -> None:
        """Keep x if it is the best so far. The first to beat is the starting point."""
        problem = self.problem
        if self.x is None:
            self.x = feasible_start(problem)
            self.objective, self.infeasibility = self._measure(self.x, norm(problem.b) if problem.x0 is None else None)
        objective, infeasibility = self._measure(x, residual)
        is_worse = self._merit(objective, infeasibility) > self._merit(self.objective, self.infeasibility)
        if np.isfinite(objective + infeasibility) and not is_worse:
            self.x = x.copy()
            self.objective, self.infeasibility = objective, infeasibility

    def _measure(self, x: Array, residual: float | None) -> tuple[float, float]:
        problem = self.problem
        residual = norm(problem.b - problem.A(x)) if residual is None else residual
        penalty = cost(problem, x, residual)
        if problem.lam is None:
            return penalty, max(residual - problem.eps, 0) / norm(problem.b)
        return residual**2 / 2 + problem.lam * penalty, 0.0

    def _gap(self, objective: float) -> float:
        if self.bound is None or objective == np.inf:
            return 1.0
        return abs(objective - self.bound.lower_bound) / max(objective, self.bound.lower_bound)

    def _merit(self, objective: float, infeasibility: float) -> float:
        """Less is better."""
        return self._gap(objective) + MISS_COUNTS * infeasibility if self.problem.lam is None else objective
