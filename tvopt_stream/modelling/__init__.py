"""Optimisation models that are written as algebra.

`statement` reads a model's text and `classification` says what it is; both need numpy alone.
`compiler` turns it into solvers' data with CasADi, once for each set of the fields' shapes.
`solvers` wraps the solvers, and `recovery` takes over where they find no solution.
`CompiledModel.at(values)` gives one frame's `Instance`, which can be solved and evaluated.
"""
