"""Let optimality conditions be derived through absolute values and Euclidean norms.

‖u‖ equals g·u for its subgradient g, which is u / ‖u‖, or any vector of the unit ball where u = 0.
With g as a variable of its own, differentiating g·u gives the chain rule of Clarke's generalised
gradients, under which the KKT and Fritz John conditions remain necessary.
"""

from collections.abc import Container

import pyomo.core.expr as pe

from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.symbols import new_symbol
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.curvature import depends
from bimaint.solvers.form.norms import norm_components
from bimaint.solvers.form.trees import rewritten


class Subgradients:
    def __init__(self, own: Container[int]) -> None:
        self._own = own
        self.norms: list[tuple[Expression, list[Variable], list[Expression]]] = []
        """Each norm as g·u, with g and u."""

    def differentiable(self, expression: Expression) -> Expression:
        """Return the expression with each norm of the variables `own` as g·u."""
        return rewritten(expression, self._replaced)

    def add_to(self, program: NonlinearProgram) -> None:
        for product, slopes, components in self.norms:
            g = [program.add_variable(slope) for slope in slopes]
            u = [program.translate(component) for component in components]
            if len(u) == 1:
                above, below = program.parts_of(u[0])
                program.complement(above, 1 - g[0])
                program.complement(below, 1 + g[0])
                length = above + below
            else:
                length = program.column(0, None)
                for slope, component in zip(g, u, strict=True):
                    program.constrain(0, slope * length - component, 0)
                program.complement(length, 1 - sum(slope * slope for slope in g))
            program.symbols[id(product)] = length

    def _replaced(self, node: Expression) -> Expression:
        if (components := norm_components(node)) is None or not depends(node, self._own):
            return node
        slopes = [new_symbol("subgradient", -1, 1, False) for _ in components]
        product = pe.SumExpression([g * u for g, u in zip(slopes, components, strict=True)])
        self.norms.append((product, slopes, components))
        return product
