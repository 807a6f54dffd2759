"""Telling a solver's failure from a program that has no solution."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swingdesk.base.linear import LinearProgram, Solution


class SolverError(RuntimeError):
    """The solver gave no answer to a program that should have one."""


def solved(program: "LinearProgram", whose: str) -> "Solution":
    """An optimum, or `InfeasibleError`, or `SolverError`."""
    try:
        try:
            solution = program.maximise()
        except RuntimeError:  # a basis from an earlier solve can be a bad start
            program.highs.clearSolver()
            solution = program.maximise()
        if solution.ceiling > solution.value + 1e-7 * abs(solution.value) + 1e-6:
            raise RuntimeError("Its integer search ended before it had proved an optimum.")
    except RuntimeError as error:
        raise SolverError(
            f"the solver failed on {whose} program. {error} Use a smaller tree, or units that "
            "bring volumes and prices nearer to 1."
        ) from None
    return solution
