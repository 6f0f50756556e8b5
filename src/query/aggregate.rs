//! Functions of many rows: of a group, or of a window's frame.

use serde::{Deserialize, Serialize};

use super::{Expr, OrderKey, Type};

/// The other aggregates of SQL are spelled with these. All but `First` skip the rows where an argument is NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AggregateFunction {
    Count,
    Sum,
    Min,
    Max,
    Avg,
    /// The argument, NULL or not, of the first row in [`Aggregate::order`] that passes [`Aggregate::filter`].
    First,
    Product,
    /// A variance is the covariance of a value with itself.
    CovarSamp,
    CovarPop,
    Corr,
    /// Interpolates between two values.
    QuantileCont,
    QuantileDisc,
    Mode,
    StringAgg,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    pub function: AggregateFunction,
    /// `None` in `count(*)`.
    pub argument: Option<Expr>,
    /// A covariance's other variable; or as a literal, a quantile's fraction or the separator of `string_agg`.
    pub second: Option<Expr>,
    pub distinct: bool,
    /// Empty unless the result depends on it.
    pub order: Vec<OrderKey>,
    /// Whether `First` takes the last to arrive of the rows that tie in `order`, as `last` does.
    pub ties_to_last: bool,
    /// Only for `First`. Any other function's FILTER makes its argument NULL.
    pub filter: Option<Expr>,
    pub ty: Type,
}

impl AggregateFunction {
    pub const ALL: [Self; 14] = [
        Self::Count,
        Self::Sum,
        Self::Min,
        Self::Max,
        Self::Avg,
        Self::First,
        Self::Product,
        Self::CovarSamp,
        Self::CovarPop,
        Self::Corr,
        Self::QuantileCont,
        Self::QuantileDisc,
        Self::Mode,
        Self::StringAgg,
    ];

    /// The names in SQL of the aggregates that are spelled with those.
    pub const OTHER_NAMES: [&str; 30] = [
        "mean",
        "count_if",
        "countif",
        "bool_or",
        "bool_and",
        "last",
        "arbitrary",
        "any_value",
        "arg_min",
        "arg_max",
        "argmin",
        "argmax",
        "min_by",
        "max_by",
        "arg_min_null",
        "arg_max_null",
        "arg_min_nulls_last",
        "arg_max_nulls_last",
        "variance",
        "var_samp",
        "var_pop",
        "stddev",
        "stddev_samp",
        "stddev_pop",
        "median",
        "quantile",
        "percentile_cont",
        "percentile_disc",
        "group_concat",
        "listagg",
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Min => "min",
            Self::Max => "max",
            Self::Avg => "avg",
            Self::First => "first",
            Self::Product => "product",
            Self::CovarSamp => "covar_samp",
            Self::CovarPop => "covar_pop",
            Self::Corr => "corr",
            Self::QuantileCont => "quantile_cont",
            Self::QuantileDisc => "quantile_disc",
            Self::Mode => "mode",
            Self::StringAgg => "string_agg",
        }
    }

    /// Whether it is made of sums, minima and maxima, which a join can fold without listing its matches.
    pub fn is_total(self) -> bool {
        matches!(self, Self::Count | Self::Sum | Self::Min | Self::Max | Self::Avg)
    }

    /// Whether the order of the rows may decide its result.
    pub fn heeds_order(self) -> bool {
        matches!(self, Self::First | Self::Mode | Self::StringAgg)
    }
}

impl Aggregate {
    pub fn new(function: AggregateFunction, argument: Option<Expr>, ty: Type) -> Self {
        let order = Vec::new();
        Self { function, argument, second: None, distinct: false, order, ties_to_last: false, filter: None, ty }
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.order.iter().map(|key| &key.expr);
        self.argument.iter().chain(&self.second).chain(keys).chain(&self.filter)
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.order.iter_mut().map(|key| &mut key.expr);
        self.argument.iter_mut().chain(&mut self.second).chain(keys).chain(&mut self.filter)
    }

    /// The expression of which the result is one value, if there is one.
    pub fn picked(&self) -> Option<&Expr> {
        use AggregateFunction::{First, Max, Min, Mode, QuantileDisc};
        self.argument.as_ref().filter(|_| matches!(self.function, Min | Max | First | QuantileDisc | Mode))
    }

    /// The expressions whose values it puts in order.
    pub fn ordered(&self) -> impl Iterator<Item = &Expr> {
        use AggregateFunction::{Max, Min, QuantileDisc};
        let argument = self.argument.iter().filter(|_| matches!(self.function, Min | Max | QuantileDisc));
        argument.chain(self.order.iter().map(|key| &key.expr))
    }
}
