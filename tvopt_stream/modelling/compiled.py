"""A model compiled for one set of its inputs' shapes. All keys of a stream share it."""

from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from tvopt_stream.expressions import ExpressionError
from tvopt_stream.expressions.tree import Call, ContextCall, Node
from tvopt_stream.modelling.classification import ModelTraits, check_objective_shape
from tvopt_stream.modelling.compiler.assembly import Assembly
from tvopt_stream.modelling.compiler.columns import Rows
from tvopt_stream.modelling.compiler.lowering import Lowering, may_be_infinite
from tvopt_stream.modelling.compiler.matrices import (
    SX,
    check_coefficients,
    column,
    is_nan,
    largest,
    stack,
    total,
)
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.compiler.terms import Term
from tvopt_stream.modelling.constraints import Comparison
from tvopt_stream.modelling.places import as_written
from tvopt_stream.modelling.solvers.base import COMPILING, Budget, Buffered, Fresh, Solver
from tvopt_stream.modelling.solvers.bounds import SortedRows
from tvopt_stream.modelling.solvers.choice import make_solver
from tvopt_stream.modelling.solvers.sizes import Sizes, tolerances
from tvopt_stream.modelling.statement import Statement
from tvopt_stream.optim.errors import TooLarge

Shape = tuple[int, ...]
T = TypeVar("T")


class Group(NamedTuple):
    """A constraint, or one declared bound of a variable, such as `p.upper`."""

    name: str
    shape: Shape
    rows: slice
    """Its rows in the program. A range between variables has two for each entry."""


class Compiled:
    """Raises ExpressionError or TooLarge. What few frames need is compiled on first use."""

    def __init__(
        self,
        statement: Statement,
        traits: ModelTraits,
        shapes: Mapping[str, Shape],
        budget: Budget,
        isolates: bool = False,
        without: Collection[str] = (),
    ) -> None:
        self.statement, self.traits, self.budget = statement, traits, budget
        self._shapes = shapes
        self._built: dict[Hashable, Any] = {}
        numbers = sum(map(prod, shapes.values()))
        check_coefficients(numbers)
        ones = {name: np.ones(shape) for name, shape in shapes.items()}
        samples = statement.evaluate(ones, statement.variables.start)
        check_objective_shape(statement, samples)
        symbols = {name: ca.SX.sym("input", prod(shape)) for name, shape in shapes.items()}
        self.parameters = stack([*symbols.values()])
        inputs = {name: Term.fixed(symbols[name], shape) for name, shape in shapes.items()}
        lowering = self._lowering = Lowering(statement, inputs, samples, isolates)
        self.x = lowering.x
        objective = lowering.term(statement.objective.root)
        self._cost = objective if statement.sign > 0 else -objective
        self.groups: list[Group] = []
        self._rows: list[tuple[int, Rows]] = []
        for name, links in statement.constraints.items():
            if name not in without:
                self._add_constraint(name, links)
        self._add_bounds()
        self.program, margins = self._assemble(self._cost)
        stored = self.program.rows.matrix.nnz() + self.program.cost.hessian.nnz()
        self.coefficients = max(numbers, stored)
        check_coefficients(self.coefficients)
        self.row_groups = self.program.rows.groups[: sum(r.term.size for _, r in self._rows)]
        defined = {
            name: lowering.term(statement.defined[name].root) for name in statement.defined_names
        }
        self.defined_shapes = {name: term.shape for name, term in defined.items()}
        self._defined = stack([term.value for term in defined.values()])
        self.guarded = self._guarded_nodes()
        guards = stack([self._guard(node) for node in self.guarded])
        faults = stack([total(1 - guards), total(stack(margins) < 0)])
        self.faults = (
            None if faults.is_zero() else Buffered([self.parameters], [ca.densify(faults)])
        )
        """How many values are not finite on a frame, and how many kinks are not convex."""
        self._misses = self._exact_misses()
        scores = stack([self._cost.value, largest(self._misses)])
        self.scores = Buffered([self.parameters, self.x], [ca.densify(scores)])
        """At a point: the cost and the largest miss, both from the text."""
        variables = statement.variables
        self.fresh = None if traits.is_convex else Fresh(variables.start, variables.has_start)
        self.main = make_solver(self.program, budget)

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self._built:
            with COMPILING:
                self._built[key] = build()
        built: T = self._built[key]
        return built

    def solver(self, variant: Callable[[Program], Program], *, with_cost: bool = False) -> Solver:
        """For another program over the same constraints, with the solvers' own budgets.

        Without the cost, the helper variables that only the cost needs are left out.
        """

        def build() -> Solver:
            nothing = Term.constant(np.float64(0))
            program = self.program if with_cost else self._assemble(nothing)[0]
            return make_solver(variant(program), Budget())

        return self.once(variant, build)

    def function(self, name: str) -> Buffered:
        """Of the parameters and x. `_NAME_outputs` below says what it gives."""

        def build() -> Buffered:
            outputs = getattr(self, f"_{name}_outputs")()
            return Buffered([self.parameters, self.x], [ca.densify(each) for each in outputs])

        return self._built.get(name) or self.once(name, build)

    def isolated(self) -> "Compiled | None":
        """The model with its squares and `abs` isolated; None if that would not help.

        Multiplied out, `1e9 * (need - sum(p))**2` rounds away the prices of p that stand beside it.
        """

        def build() -> Compiled | None:
            with suppress(ExpressionError, TooLarge):
                return Compiled(self.statement, self.traits, self._shapes, self.budget, True)
            return None

        may_help = self._lowering.can_isolate and self._lowering.summands > 1
        return self.once("isolated", build) if may_help and not self.traits.is_nonlinear else None

    def untied(self) -> "Compiled | None":
        """Without the hard constraints on a `previous` that has no `start`; None if it has none."""

        def build() -> Compiled | None:
            statement, unknown = self.statement, self.statement.variables.without_start
            ties = [
                name
                for name, links in statement.constraints.items()
                for node in statement.reach(*(side for link in links for side in link[::2]))
                if isinstance(node, ContextCall) and node.name == "previous"
                if getattr(node.args[0], "name", None) in unknown and name not in statement.soft
            ]
            return (
                Compiled(statement, self.traits, self._shapes, self.budget, without=ties)
                if ties
                else None
            )

        return self.once("untied", build)

    def anchored(self) -> Program:
        """The program with tangents for kinks that are not convex, at its last parameters."""

        def build() -> Program:
            return self._assemble(self._cost, ca.SX.sym("anchor", self.x.numel()))[0]

        return self.once("anchored", build)

    def _scores_outputs(self) -> list[SX]:
        cost, gradient = self._gradient_outputs()
        return [stack([cost, ca.sqrt(ca.sumsqr(gradient)), largest(self._misses)])]

    def _gradient_outputs(self) -> list[SX]:
        return [self._cost.value, ca.gradient(self._cost.value, self.x)]

    def _hessian_outputs(self) -> list[SX]:
        check_coefficients(self.x.numel() ** 2)
        if self.program.size == self.program.own and not self.program.cost.nonlinear.nnz():
            return [self.program.cost.hessian]
        return [ca.hessian(self._cost.value, self.x)[0]]

    def _misses_outputs(self) -> list[SX]:
        program = self.program
        sizes = Sizes(program, SortedRows(program))
        allowed = tolerances(program, program.completed, sizes.fine, sizes.wide)[
            : self._misses.numel(), :
        ]
        scaled = self._misses / allowed
        return [ca.if_else(self._misses < 0, 0, self._misses), scaled, largest(scaled)]

    def _defined_outputs(self) -> list[SX]:
        return [self._defined]

    def _bounds_outputs(self) -> list[SX]:
        rows = SortedRows(self.program)
        return [stack([rows.floor[: self.program.own], rows.ceiling[: self.program.own]])]

    def _assemble(self, cost: Term, anchor: SX | None = None) -> tuple[Program, list[SX]]:
        is_nonlinear = self.traits.is_nonlinear
        assembly = Assembly(self._lowering.columns, is_nonlinear=is_nonlinear, anchor=anchor)
        parameters = self.parameters if anchor is None else stack([self.parameters, anchor])
        integer = self.statement.variables.integer
        return assembly.program(cost, self._rows, parameters, integer), assembly.margins

    def _add_constraint(self, name: str, links: list[Comparison]) -> None:
        term = self._lowering.term
        sides = [term(links[0].left), *(term(link.right) for link in links)]
        shape = np.broadcast_shapes(*(side.shape for side in sides))
        left, *rights = (side.broadcast(shape) for side in sides)
        limits = {link.symbol: right for link, right in zip(links, rights, strict=True)}
        if len(limits) == 2 and all(right.is_fixed for right in rights):
            rows = [Rows(left, limits[">="].value, limits["<="].value)]
        else:
            rows = [Rows.compared_to_zero(left - right, symbol) for symbol, right in limits.items()]
        self._add_group(name, shape, rows)

    def _add_bounds(self) -> None:
        variables, x = self.statement.variables, self._lowering.columns.x
        for name, part in variables.slices.items():
            for side, bounds in (("lower", variables.lower), ("upper", variables.upper)):
                if len(indices := x.indices[part][np.isfinite(bounds[part])]):
                    limits = {"lower": None, "upper": None, side: column(bounds[indices])}
                    rows = Rows(x.picked(indices), **limits)
                    self._add_group(f"{name}.{side}", indices.shape, [rows])

    def _add_group(self, name: str, shape: Shape, rows: list[Rows]) -> None:
        first = self.groups[-1].rows.stop if self.groups else 0
        self._rows += [(len(self.groups), each) for each in rows]
        self.groups.append(Group(name, shape, slice(first, first + len(rows) * prod(shape))))

    def _exact_misses(self) -> SX:
        """For each row: by how much it is missed; negative where it holds."""
        misses = []
        for _, (term, lower, upper) in self._rows:
            above = -np.inf if upper is None else term.value - upper
            below = -np.inf if lower is None else lower - term.value
            misses.append(ca.if_else(is_nan(term.value), np.nan, ca.fmax(above, below)))
        return ca.densify(stack(misses))

    def _guarded_nodes(self) -> list[Call]:
        """What is computed from fields alone and then meets a variable, and divisions by such."""
        statement, facts = self.statement, self.statement.facts
        links = [link for links in statement.constraints.values() for link in links]
        roots = [statement.objective.root, *(side for link in links for side in link[::2])]
        found, waiting, seen = [], roots, set()
        while waiting:
            node = statement.resolve(as_written(waiting.pop()))
            if node in seen or not isinstance(node, Call) or facts[node].value is not None:
                continue
            seen.add(node)
            divisor = facts[node.args[-1]]
            if not facts[node].degree or (node.function.name == "/" and not divisor.degree):
                found.append(node)
            if facts[node].degree:
                waiting += node.args[: 1 if node.function.name == "where" else None]
        return found

    def _guard(self, node: Node) -> SX:
        """1 for each entry that can be used. One that the config makes infinite may be so."""
        if self.statement.facts[node].degree:
            return self._lowering.term(node.args[1]).value != 0
        value = self._lowering.term(node).value
        if may_be_infinite(self.statement, node):
            return ca.logic_not(is_nan(value))
        return ca.fabs(value) < np.inf
