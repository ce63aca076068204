"""Put other expressions in the place of some variables."""

from collections.abc import Mapping

from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.trees import is_operation


class Substitution:
    """Unlike Pyomo's `replace_expressions`, it keeps shared parts shared, as a network needs."""

    def __init__(self, replacements: Mapping[int, Expression]) -> None:
        """`replacements` is keyed by each variable's `id`."""
        self._done = dict(replacements)

    def __call__(self, expression: Expression) -> Expression:
        done, stack = self._done, [expression]
        while stack:
            node = stack[-1]
            if id(node) in done or not is_operation(node):
                stack.pop()
            elif waiting := [a for a in node.args if is_operation(a) and id(a) not in done]:
                stack += waiting
            else:
                arguments = tuple(done.get(id(argument), argument) for argument in node.args)
                if all(new is old for new, old in zip(arguments, node.args, strict=True)):
                    done[id(node)] = node
                elif node.is_named_expression_type():
                    done[id(node)] = arguments[0]
                else:
                    done[id(node)] = node.create_node_with_local_data(arguments)
        return done.get(id(expression), expression)
