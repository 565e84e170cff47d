"""The coefficient and shape of one X and one y, as a screen finds them; and an interval."""

from .._basis.block import Block
from .._data.design import Design
from .._data.variable import Columns, Variable
from .._designs.covariates.effect_bases import LEAST_COLUMNS
from .._effects.words import Shape
from .._engines.base import Engine, Output, Request
from .._methods.beret.method import Beret
from .._plan import plan, plan_effect


def coefficient_of(x: Variable, y: Variable | Columns, design: Design) -> float:
    engine, columns = _planned(x, y, design)
    block = Block.of(columns, is_group=len(columns.values) > 1)
    return float(engine.test(block).coefficients[0])


def shape_of(x: Variable, y: Variable | Columns, design: Design) -> Shape:
    """Return the shape of y along a scalar X, however weak the evidence."""
    engine, columns = _planned(x, y, design, Output.COEFFICIENT | Output.SHAPE)
    return engine.test(Block.of(columns)).shapes[0]


def interval_about(
    coefficient: float, x: Variable, y: Variable | Columns, design: Design, level: float
) -> tuple[float, float]:
    engine, columns = _planned(x, y, design)
    return engine.interval(columns, coefficient, level)


def _planned(
    x: Variable, y: Variable | Columns, design: Design, outputs: Output = Output.COEFFICIENT
) -> tuple[Engine, Columns]:
    if isinstance(y, Columns):  # a kind of y that has no encoding
        return plan(Beret(), design, y, Request(outputs)), _varying_columns(x)
    if y.varying.sum() >= max(x.varying.sum() + 1, LEAST_COLUMNS):
        x, y = y, x  # only X is searched for an interacting pair of columns
    columns, target, request = _varying_columns(x), _varying_columns(y), Request(outputs)
    return plan_effect(design, columns, target, request), columns


def _varying_columns(variable: Variable) -> Columns:
    """Return the columns that vary, or the first column if none does."""
    varying = variable.varying
    values = variable.columns if varying.all() else variable.columns[varying]
    values = values if len(values) else variable.columns[:1]
    labels = variable.classes or list(range(int(values.max()) + 1)) if variable.is_classes else None
    return Columns(values, [labels] * len(values), [""] * len(values))
