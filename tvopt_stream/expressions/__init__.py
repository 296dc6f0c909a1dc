"""The expression language: arithmetic from the config, parsed and evaluated, never run as Python.

>>> watts = parse("ENERGY.Voltage * sum(amps)")
>>> watts.names
('ENERGY.Voltage', 'amps')
>>> float(evaluate(watts, {"ENERGY.Voltage": 230, "amps": [1, 2]}.get))
690.0

A caller adds functions of its own as the `context`: it names them, each with its number of
arguments, and supplies their values. A call's `key` identifies it, for state that belongs to it.

>>> flow = parse("60 * rate(total)", context={"rate": 1})
>>> [call.key for call in flow.context_calls]
['rate(total)']
>>> float(evaluate(flow, {"total": 7}.get, lambda call, total: total - 5))
120.0

None stands for a value that is not known, and makes every value that needs it None. So
`evaluate(expression, lambda name: None, lambda *_: None)` finds the mistakes that need no data.
"""

from tvopt_stream.expressions.errors import ExpressionError, NotFiniteError, ShapeError
from tvopt_stream.expressions.evaluation import evaluate
from tvopt_stream.expressions.parser import parse
from tvopt_stream.expressions.tree import ContextCall, Expression, Value

__all__ = [
    "ContextCall",
    "Expression",
    "ExpressionError",
    "NotFiniteError",
    "ShapeError",
    "Value",
    "evaluate",
    "parse",
]
